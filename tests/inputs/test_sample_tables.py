"""Pedigree tables, populations and lists of samples."""

import pytest
from input_files import panel_store, random_study, write_bed, write_vcf

from hapscan.base.errors import InputError
from hapscan.formats.source import GenotypeSource

URN = "urn:lsid:dcc.hapmap.org"
PEDIGREES = {
    "fam": "F s2 s0 s1 2 -9\nF s0 0 0 1 -9\nF s1 0 0 2 -9\n",
    "children only": "F s2 s0 s1 2 -9\n",
    "HapMap 3": "FID\tIID\tdad\tmom\tsex\tpheno\tpopulation\n"
    "1\ts2\ts0\ts1\t2\t0\tCEU\n1\ts0\t0\t0\t1\t0\tCEU\n",
    "pedinfo": "".join(
        f"1420\t{row}\t{URN}:Individual:CEPH1420.0{number}:1\t{URN}:Sample:s{number}:1\n"
        for number, row in enumerate(("9\t0\t0\t1", "10\t0\t0\t2", "1\t9\t10\t2"))
    ),
    "1000 Genomes": "Family ID\tIndividual ID\tPaternal ID\tMaternal ID\tGender\t"
    "Phenotype\tPopulation\tOther Comments\n"
    "B1\ts2\ts0\ts1\t2\t0\tCEU\tsome words here\nB2\ts1\t0\t0\t2\t0\tCEU\t\n",
}
POPULATIONS = (
    "sample\tpop\tsuper_pop\tgender\t\t\ns0\tCEU\tEUR\tmale\ns1\tYRI\tAFR\tfemale\ns2\tTSI\tEUR\tfemale\n"
)


@pytest.fixture
def panel(tmp_path):
    return write_vcf(random_study(1, samples=4), tmp_path / "panel", "/")


def table(panel, text):
    path = panel.with_name("table.txt")
    path.write_text(text)
    return str(path)


@pytest.mark.parametrize("layout", PEDIGREES)
def test_each_pedigree_table_gives_the_trio(layout, panel):
    people = panel_store(panel, pedigree=table(panel, PEDIGREES[layout])).samples
    assert people[["father", "mother", "sex"]].to_numpy().tolist() == [
        [-1, -1, 1],
        [-1, -1, 2],
        [0, 1, 2],
        [-1, -1, 0],
    ]


def test_people_numbered_within_families_are_not_confused(tmp_path):
    study = random_study(1, samples=4)
    study.fam = [("A", 1, 0, 0, 1, 0), ("B", 3, 1, 2, 1, 0), ("B", 2, 0, 0, 2, 0), ("A", 4, 1, 2, 1, 0)]
    people = panel_store(write_bed(study, tmp_path / "panel")).samples
    assert (list(people["father"]), list(people["mother"])) == ([-1, -1, -1, 0], [-1, 2, -1, -1])


@pytest.mark.parametrize(("population", "rows"), [("CEU", [0]), ("eur", [0, 2]), ("TSI,YRI", [1, 2])])
def test_a_population_is_chosen_out_of_a_mixed_panel(population, rows, panel):
    store = panel_store(panel, pedigree=table(panel, POPULATIONS), population=population)
    assert store.calls().tolist() == random_study(1, samples=4).calls[:, rows].tolist()


def test_an_excluded_parent_is_absent(panel):
    panel.with_name("out").write_text("F s0\n")
    people = panel_store(
        panel, pedigree=table(panel, PEDIGREES["fam"]), exclude=panel.with_name("out")
    ).samples
    assert people[["iid", "father", "mother"]].to_numpy().tolist() == [
        ["s1", -1, -1],
        ["s2", -1, 0],
        ["s3", -1, -1],
    ]


@pytest.mark.parametrize(
    ("text", "population", "message"),
    [
        (POPULATIONS, "CUE", "nobody of population 'CUE'. Did you mean 'CEU'"),
        (PEDIGREES["fam"], "CEU", "nothing says who is in population"),
        ("F x 0 0 1 0\n", None, "none of its IDs"),
        ("F s0 s0 0 1 0\n", None, "'s0' is their own parent"),
        ("F s0 0 0 1 0\nF s0 0 0 1 0\n", None, "more than once: 'F s0'"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(text, population, message, panel):
    with pytest.raises(InputError, match=message):
        panel_store(panel, pedigree=table(panel, text), population=population)


def test_several_samples_on_a_line_are_not_taken_for_fid_and_iid(panel):
    with pytest.raises(InputError, match="one line names the samples 's0', 's1', 's2'"):
        panel_store(panel, exclude=table(panel, "s0, s1, s2\n"))


def test_a_pedigree_gives_a_vcf_its_phenotypes(panel):
    source = GenotypeSource(panel, pedigree=table(panel, "F s2 0 0 1 2\nF s0 0 0 1 1\n"))
    assert list(source.samples["phenotype"]) == ["1", "", "2", ""]


def test_the_digest_follows_the_order_of_the_samples(tmp_path):
    study = random_study(1)
    same, again, turned = (
        GenotypeSource(write_bed(study.part(samples=slice(None, None, step)), tmp_path / name)).sample_digest
        for name, step in (("a", 1), ("b", 1), ("c", -1))
    )
    assert same == again != turned
