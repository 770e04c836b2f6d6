"""A short configuration for the user's own files, which lacks only the columns' roles."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hapscan.base.errors import InputError
from hapscan.base.wording import listed
from hapscan.config.inputs import Table
from hapscan.config.load import parse_config
from hapscan.config.root import Config
from hapscan.formats.cells import Column, looks_numeric
from hapscan.formats.pedigree import match_samples
from hapscan.formats.samples import heading_column
from hapscan.formats.table import read_table
from hapscan.study.genotypes import open_study
from hapscan.study.phenotypes import FAM, Phenotypes, read_phenotypes

MOST_COLUMNS = 60
MOST_LEVELS = 6

_ANALYSIS = """\
analyses:
  main:                    # the name of its folder in results/
    design: case-control   # or cross-sectional (a measured trait), cohort (add `time`), triads
    outcome:               # FILL IN: one column
    covariates: []         # FILL IN: the columns to adjust for, the exposure included
    interactions: []       # FILL IN: the exposure, to test its interactions with the genes
    # categorical: []      # covariates whose numbers are codes of categories
    # components: 10       # principal components to compute, if the covariates have none
"""


def draft_configuration(folder: Path, genotypes: Path, tables: list[Path]) -> str:
    settings: dict[str, Any] = {"genotypes": str(genotypes)}
    if tables:
        settings["phenotypes"] = str(tables[0]) if len(tables) == 1 else list(map(str, tables))
    config = _config(settings)
    samples = open_study(config).samples
    try:
        phenotypes = read_phenotypes(config, samples)
    except InputError:
        if not (heading := _id_column(tables, samples)):
            raise
        config = _config(settings | {"id_column": heading})
        phenotypes = read_phenotypes(config, samples)

    lines = ["defaults: 2", f"genotypes: {_place(genotypes, folder)}"]
    if places := [_place(table, folder) for table in tables]:
        lines.append("phenotypes: " + (places[0] if len(places) == 1 else f"[{', '.join(places)}]"))
    if config.id_column:
        lines.append(f"id_column: {as_yaml(config.id_column)}")
    matched = len(np.unique(phenotypes.samples[phenotypes.samples >= 0]))
    lines += ["", f"# The columns, for {matched:,} of the {len(samples):,} genotyped samples:"]
    columns = dict(_columns(phenotypes, samples))
    width = max(map(len, columns), default=0)
    lines += [f"#   {name:{width}}  {content}".rstrip() for name, content in columns.items()]
    return "\n".join([*lines, "", _ANALYSIS])


def as_yaml(text: str) -> str:
    """Spelled so that YAML reads it back as this text, in a list too: `no`, `010` and `a, b` are quoted."""
    if re.fullmatch(r"([^\W\d]|\.{0,2}/)[\w./-]*", text) and yaml.safe_load(text) == text:
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30).rstrip("\n")


def _config(settings: dict[str, Any]) -> Config:
    return parse_config(settings | {"defaults": 2, "analyses": {"main": {"outcome": FAM}}}, Path.cwd())


def _place(path: Path, folder: Path) -> str:
    """Relative for a file in the project or beside it, since they are likely to be moved together."""
    # A link keeps its name, which decides the format and the companions.
    path, folder = path.expanduser().parent.resolve() / path.name, folder.resolve()
    is_near = path.is_relative_to(folder.parent) and folder.parent != Path(folder.anchor)
    return as_yaml(os.path.relpath(path, folder) if is_near else str(path))


def _id_column(tables: list[Path], samples: pd.DataFrame) -> str | None:
    """In the first table without IID, the one column that names the most samples."""
    for path in tables:
        table = read_table(path, (), Table(), ("IID",))
        if table.find("IID") is not None:
            continue
        named = {}
        for place, heading in enumerate(table.headings):
            cells = [row[place] for row in table.rows]
            ids = (cells, None) if heading_column(heading) == "fid" else (None, cells)
            rows = match_samples(samples, *ids)[0]
            # Where the IDs are small numbers, a measurement matches a few of them, over and over.
            if heading and 2 * len(set(cells)) > min(len(cells), len(samples)):
                named[heading] = len(np.unique(rows[rows >= 0]))
        best = [heading for heading, count in named.items() if count == max(named.values()) > 0]
        if best and best[0] in {*samples["iid"], *samples["fid"]}:
            continue  # The table has no header.
        if len(best) > 1:
            raise InputError(f"{path}: the columns {listed(best)} could each hold the IDs. Call yours IID.")
        if best:
            return best[0]
    return None


def _columns(phenotypes: Phenotypes, samples: pd.DataFrame) -> Iterator[tuple[str, str]]:
    headings, rows = phenotypes.headings, np.flatnonzero(phenotypes.samples >= 0)
    for heading in headings[:MOST_COLUMNS]:
        try:
            yield as_yaml(heading), _content(phenotypes.column(heading, rows))
        except InputError:
            yield as_yaml(heading), "unclear: if you use it, `hapscan check` says why"
    if len(headings) > MOST_COLUMNS:
        yield "...", f"and {len(headings) - MOST_COLUMNS:,} more"
    if FAM not in map(str.casefold, headings) and len(set(samples["phenotype"]) - {"", "-9", "NA"}) > 1:
        yield FAM, "the genotype file's own phenotype, as an outcome"


def _content(column: Column) -> str:
    values, missing = column.values, int((~column.present).sum())
    if len(values) <= MOST_LEVELS:
        content = listed(sorted(values), MOST_LEVELS) or "empty"
    elif all(map(looks_numeric, values)):
        numbers = column.numbers()
        content = f"numbers from {np.nanmin(numbers):.4g} to {np.nanmax(numbers):.4g}"
    else:
        content = f"text, {len(values):,} different"
    return f"{content}; {missing:,} missing" if missing else content
