"""An output folder with made-up results, for testing the report without fitting anything."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri_exp

from hapscan.base.chromosomes import chromosome_key
from hapscan.base.columns import EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.base.layout import ACCOUNTS, EFFECTS, QC, TESTS, Layout
from hapscan.config.root import Config
from hapscan.formats.atomic import write_json
from hapscan.formats.bgzf import write_bgzf
from hapscan.formats.results import format_rows, write_table
from hapscan.report.analysis import report_analysis
from hapscan.report.page import write_page
from hapscan.study.subjects import Subjects, save_subjects

SUBJECTS = 1000
ANALYSIS = {"outcome": "case", "covariates": ["dose"], "interactions": ["dose"]}


class Results:
    """Rows of the two tables, added a unit at a time."""

    def __init__(self):
        self.tests, self.effects = [], []
        self.accounts, self.call_rate = accounts(), 1
        self.people = {}  # Fields that differ from those of `subjects`.

    def add(
        self,
        unit,
        start,
        *,
        chrom="1",
        end=None,
        scan="typed",
        method="dependent",
        terms=("A",),
        baseline="G",
        slopes=("dose",),
        status="ok",
        effect=(),
        row=(),
        **neglog10p,
    ):
        """`effect` and `row` replace columns of the effects and tests; other keywords are tests' -log10 p."""
        site = {
            "chrom": chrom,
            "start": start,
            "end": end or start,
            "unit": unit,
            "scan": scan,
            "method": method,
        }
        for test, value in (neglog10p or {"main": 0.3}).items():
            result = {"neglog10p": value, "p": 10.0**-value, "statistic": z_of(value) ** 2, "df": 1}
            self.tests.append(
                site
                | {"test": test, "status": status, "n": SUBJECTS, "frequency": 0.3, "carriers": 510}
                | {"n_cases": 400, "n_controls": 600}
                | (result if status == "ok" else {})
                | ({"r2": 0.9, "tags": "tag1,tag2"} if scan == "untyped" else {})
                | dict(row)
            )
        for rank, term in enumerate(terms if status == "ok" else (), start=1):
            common = site | {"baseline": baseline, "frequency": 0.3 / rank, "carriers": 510 / rank}
            common |= {"case_carriers": 300 / rank, "control_carriers": 210 / rank}
            main = {"term": term, "beta": 0.1 * z_of(neglog10p.get("main", 0.3)) / rank, "se": 0.1}
            self.effects.append(common | main | {"model": "main"} | dict(effect))
            if "interaction" in neglog10p:
                self.effects.append(common | main | {"model": "interaction"})
                slope = {
                    "beta": 0.01 * z_of(neglog10p["interaction"]) / rank,
                    "se": 0.01,
                    "cov_main": -0.0008,
                }
                self.effects += [
                    common | slope | {"model": "interaction", "term": f"{term}:{name}"} for name in slopes
                ]
        return self

    def write_tables(self, folder):
        for name, columns, rows in (
            (TESTS, TEST_COLUMNS, self.tests),
            (EFFECTS, EFFECT_COLUMNS, self.effects),
        ):
            rows = sorted(
                rows, key=lambda row: (chromosome_key(row["chrom"]), row["start"], row["scan"], row["unit"])
            )
            write_table(
                folder / name, columns, format_rows(pd.DataFrame(rows, columns=list(columns)), columns)
            )
        return folder / TESTS

    def report(self, output, analysis=(), name="lung", exposure="dose", root=(), **report):
        """Write all that the report reads, run it, and return the analysis's folder."""
        config = configuration(output, analysis, **{"figure_formats": [], "loci": 0} | report)
        # Past validation, which refuses names that are not plain.
        config = config.model_copy(update={"analyses": {name: config.analyses["lung"]}} | dict(root))
        if dict(analysis).get("design") == "triads" and not self.accounts["samples"]["families"]:
            self.accounts["samples"]["families"] = {"triads": 400, "dyads": 0, "singletons": 0}
        self.write_tables(output / name)
        write_json(output / name / ACCOUNTS, self.accounts)
        with write_bgzf(output / name / QC) as table:
            table.write(f"status\tcall_rate\nok\t{self.call_rate}\n".encode())
        Layout(output).subjects(name).parent.mkdir(parents=True, exist_ok=True)
        save_subjects(replace(subjects(exposure), **self.people), Layout(output).subjects(name))
        report_analysis(config, name)
        write_page(config)
        return output / name


def z_of(neglog10p):
    return -float(ndtri_exp(-neglog10p * math.log(10) - math.log(2)))


def configuration(output, analysis=(), **report):
    return Config(
        genotypes=output / "study.bed",
        phenotypes=output / "phenotypes.tsv",
        output=output,
        genome_build="GRCh37",
        analyses={"lung": {key: value for key, value in (ANALYSIS | dict(analysis)).items() if value != ""}},
        report=report,
    )


def subjects(exposure="dose"):
    everyone, nobody = np.arange(SUBJECTS), np.full(SUBJECTS, -1)
    return Subjects(
        samples=everyone,
        sex=1 + everyone % 2,
        fathers=nobody,
        mothers=nobody,
        families=everyone,
        subject=everyone,
        outcome=(everyone < 400).astype(float),
        covariates=np.column_stack([np.linspace(0, 40, SUBJECTS), everyone % 3 == 1, everyone % 3 == 2]),
        time=None,
        entry=None,
        covariate_names=(exposure, "centre[Leeds]", "centre[York]"),
        covariate_sources=(exposure, "centre", "centre"),
        condition_calls=np.empty((0, SUBJECTS), np.int8),
        condition_sites=(),
    )


def accounts():
    return {
        "samples": {
            "genotyped": 1012,
            "phenotyped": 1020,
            "subjects": SUBJECTS,
            "observations": SUBJECTS,
            "cases": 400,
            "controls": 600,
            "left_out": [{"reason": "no value of dose", "count": 12, "examples": ["S1"]}],
            "families": None,
            "reference_levels": {"centre": "Bath"},
            "remarks": [],
            "warnings": [],
        },
        "snps": {
            "records": 90,
            "kept": 87,
            "left_out": {"indel": 3},
            "remarks": {},
            "qc": {"ok": 80, "hwe": 7},
        },
        "panel": None,
        "warnings": [],
    }


def read_tsv(path):
    text = ("chrom", "unit", "p", "p_bonferroni", "p_fdr", "warnings", "genes")
    return pd.read_csv(path, sep="\t", dtype=dict.fromkeys(text, str), na_values="NA", keep_default_na=False)


def read_section(folder):
    return json.loads((folder / "report.json").read_text())


def small_scan(seed=0, sites=60, chromosomes=("1", "2"), lead="rs_lead", exposure="dose"):
    """Null results of three scans and two methods, with a main hit and a false interaction."""
    rng, results = np.random.default_rng(seed), Results()
    window = {"scan": "windows", "terms": ("ACG", "ATG", "rare"), "baseline": "GCA"}
    for method in ("dependent", "independent"):
        common = {"method": method, "slopes": (exposure,)}
        tests = ("main", "interaction", "joint", "dependence")[: 4 if method == "dependent" else 3]
        for chrom in chromosomes:
            for start in range(1_000_000, 1_000_000 + sites * 20_000, 20_000):
                name = f"rs{chrom}{start}"
                for unit, shift, kind in (
                    (name, 0, {}),
                    (f"{name}0", 700, {"scan": "untyped"}),
                    (f"{name}..x", 0, window | {"end": start + 80_000}),
                ):
                    null = dict(zip(tests, -np.log10(rng.random(4)), strict=False))
                    results.add(unit, start + shift, chrom=chrom, **kind, **common, **null)
        real = dict(zip(tests, (14, 0.2, 13, 0.4), strict=False))
        results.add(lead, 1_500_500, chrom=chromosomes[0], scan="untyped", **common, **real)
        false = (0.5, 0.1, 0.3, 30) if method == "dependent" else (0.5, 25, 24)
        results.add(
            "rs_false", 1_300_500, chrom=chromosomes[-1], **common, **dict(zip(tests, false, strict=True))
        )
    return results
