"""Unique names for a chromosome's SNPs, and the names by which a user may mean one."""

import sqlite3
from collections import Counter
from collections.abc import Sequence

NO_IDS = (".", "", "NA")

_LETTERS = 30  # Of an allele in a name.


def names_of(chrom: str, name: str, position: int, alleles: Sequence[str]) -> list[str]:
    """Its ID, its place, and whatever `name_uniquely` may make of them."""
    stems = [f"{chrom}:{position}"] if name in NO_IDS else [name, f"{chrom}:{position}"]
    ref = alleles[0].upper()[:_LETTERS]
    stems += [f"{stem}:{ref}:{alt.upper()[:_LETTERS]}" for stem in stems for alt in alleles[1:]]
    return stems + [f"{stem}:{position}" for stem in stems]


def name_uniquely(database: sqlite3.Connection, chrom: str, remarks: Counter[str], has_others: bool) -> None:
    """A plain SNP has the same name whether or not indels and the like, which have a `kind`, are there."""

    def rename(suffix: str, chosen: str, among: str) -> int:
        repeated = f"SELECT id FROM variants WHERE {among} GROUP BY id HAVING count(*) > 1"
        change = f"UPDATE variants SET id = id || {suffix} WHERE {chosen} AND id IN ({repeated})"
        return database.execute(change).rowcount

    def place(suffix: str, chosen: str) -> int:
        change = f"UPDATE variants SET id = ? || ':' || pos || {suffix} WHERE {chosen} AND id IN {NO_IDS}"
        return database.execute(change, (chrom,)).rowcount

    plain, other = "kind = ''", "kind != ''"
    alleles = f"':' || substr(ref, 1, {_LETTERS}) || ':' || substr(alt, 1, {_LETTERS})"
    remarks["SNPs without an ID, named CHROM:POSITION"] = place("''", plain)
    if has_others:
        remarks["indels and further alleles, named with :REF:ALT"] = place(alleles, other) + rename(
            alleles, f"{other} AND id NOT LIKE '%' || {alleles}", "1"
        )
    while repeated := rename("':' || pos", plain, plain):
        remarks["SNPs with a repeated ID, named ID:POSITION"] += repeated
    if has_others and rename("':' || pos", other, "1"):
        while rename("'#' || rowid", other, "1"):
            pass
