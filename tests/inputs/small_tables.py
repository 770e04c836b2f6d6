"""Subjects chosen from tables that a test spells out."""

from input_files import configure, from_calls, unrelated, write_bed, write_rows

from hapscan.study.selection import select_subjects

IDS = [f"s{number}" for number in range(12)]
CASE = [0, 1] * 6
AGE = [40, 41, 55, 43, 60, 58, 47, 39, 52, 61, 45, 50]
TRAIT = [3.5, 1.5, 4.0, 1.0, 5.5, 9.0, 2.0, 6.0, 5.0, 3.0, 8.0, 7.5]


def rows_of(**columns):
    return [list(columns), *zip(*columns.values(), strict=True)]


def configured(folder, tables, analysis, fam=None, **settings):
    """`tables` has the rows of each file, by its name."""
    fam = fam or unrelated(len(IDS))
    genotypes = settings.pop("genotypes", None) or write_bed(
        from_calls([[0] * len(fam)], fam=fam), folder / "study"
    )
    for name, rows in tables.items():
        write_rows(folder / name, rows, "," if name.endswith(".csv") else " ")
    return configure(
        folder, genotypes, **{"phenotypes": list(tables), "analyses": {"main": analysis}} | settings
    )


def chosen(folder, tables, analysis, fam=None, **settings):
    return select_subjects(configured(folder, tables, analysis, fam, **settings), "main")


def left_out(account):
    return {entry["reason"]: entry["count"] for entry in account["left_out"]}
