"""Result folders with made-up estimates, for pooling without fitting anything."""

import numpy as np
import pandas as pd
from scipy.stats import chi2

from hapscan.base.chromosomes import chromosome_key
from hapscan.base.columns import COVARIANCE_COLUMNS, EFFECT_COLUMNS, TEST_COLUMNS
from hapscan.base.layout import ACCOUNTS, COVARIANCES, EFFECTS, TESTS
from hapscan.config.root import Config
from hapscan.formats.atomic import write_json
from hapscan.formats.results import format_rows, read_table, write_table
from hapscan.meta.analysis import PooledAnalysis
from hapscan.meta.columns import LEFT_OUT
from hapscan.meta.studies import open_studies
from hapscan.meta.units import Options

NAME = "lung"
DOSE = {"covariates": ["dose"], "interactions": ["dose"]}


def wald(beta, covariance):
    return float(beta @ np.linalg.solve(covariance, beta))


class Folder:
    """Each has its own number of subjects, so that no two seem to be one study."""

    def __init__(self, path, subjects=None, *, columns=None, samples=(), settings=(), **analysis):
        self.path, self.subjects = path, subjects or 1000 + 2 * sum(path.name.encode())
        self.analysis = {"outcome": "case", "scans": ["typed", "windows"], **analysis}
        self.columns = columns or analysis.get("interactions", [])
        self.samples = {"design": "case-control", "genotyped": self.subjects, "subjects": self.subjects}
        self.samples |= {"cases": self.subjects // 2, "controls": self.subjects // 2, "reference_levels": {}}
        self.samples |= dict(samples)
        self.settings = dict(settings)
        self.rows = {TESTS: [], EFFECTS: [], COVARIANCES: []}

    def snp(self, start, alleles="AG", beta=0.1, se=0.1, frequency=0.2, slope=(0.01, 0.01), **more):
        """`alleles` are the baseline and the term. The dose has mean 10."""
        models = [([beta], [[se**2]])]
        if self.columns:
            gamma, variance = slope[0], slope[1] ** 2
            covariance = [[se**2 + 100 * variance, -10 * variance], [-10 * variance, variance]]
            models.append(([more.pop("at_zero", beta - 10 * gamma), gamma], covariance))
        return self.fit([(start, *alleles)], alleles[0], {alleles[1]: frequency}, models, **more)

    def fit(self, snps, baseline, frequencies, models, *, chrom="1", scan=None, unit=None, test=()):
        """`models` are the estimates and the covariance of each. `test` replaces columns of the tests."""
        start, end = snps[0][0], snps[-1][0]
        site = {"chrom": chrom, "start": start, "end": end, "unit": unit or f"rs{start}", "fit": "score"}
        site |= {"scan": scan or ("typed" if len(snps) == 1 else "windows"), "baseline": baseline}
        site |= {"method": self.analysis.get("methods", ["dependent"])[0]}
        models, count = [tuple(map(np.array, model)) for model in models], len(frequencies)
        tests = {"main": models[0]}
        for beta, covariance in models[1:]:
            tests |= {"interaction": (beta[count:], covariance[count:, count:]), "joint": (beta, covariance)}
        for name, (beta, covariance) in tests.items():
            statistic, cases = wald(beta, covariance), self.samples["cases"]
            result = {"statistic": statistic, "df": len(beta), "p": chi2.sf(statistic, len(beta))}
            result |= {"n": self.subjects, "n_cases": cases, "frequency": min(frequencies.values())}
            self.rows[TESTS].append(
                site | result | {"test": name, "status": "ok", "correction": 1} | dict(test)
            )
        for model, (beta, covariance) in zip(("main", "interaction"), models, strict=False):
            endings = ["", *(f":{column}" for column in self.columns)][: len(beta) // count]
            terms = [(name + ending, share) for ending in endings for name, share in frequencies.items()]
            for k, (term, share) in enumerate(terms):
                row = {"term": term, "frequency": share, "beta": beta[k], "se": covariance[k, k] ** 0.5}
                row |= {"cov_main": covariance[k, k % count] if k >= count else np.nan}
                self.rows[EFFECTS].append(site | row | {"model": model, "carriers": share * self.subjects})
            lists = {
                "snps": ["{}:{}:{}".format(*snp) for snp in snps],
                "terms": [term for term, _ in terms],
                "betas": beta,
                "covariance": covariance[np.tril_indices(len(beta))],
            }
            texts = {name: ",".join(map(str, values)) for name, values in lists.items()}
            self.rows[COVARIANCES].append(site | texts | {"model": model})
        return self

    def write(self, without=()):
        """`without` are columns that the tables lack."""
        config = Config.model_validate(
            {"genotypes": "a.bed", "phenotypes": "a.tsv", "analyses": {NAME: self.analysis}} | self.settings
        )
        write_json(
            self.path / "provenance.json",
            {"results_format": 1, "configuration": config.model_dump(mode="json")},
        )
        write_json(self.path / NAME / ACCOUNTS, {"samples": self.samples})
        for file, names in {
            TESTS: TEST_COLUMNS,
            EFFECTS: EFFECT_COLUMNS,
            COVARIANCES: COVARIANCE_COLUMNS,
        }.items():
            rows = sorted(
                self.rows[file], key=lambda row: (chromosome_key(row["chrom"]), row["start"], row["scan"])
            )
            kept = [name for name in names if name not in without]
            write_table(self.path / NAME / file, kept, format_rows(pd.DataFrame(rows, columns=kept), kept))
        return self.path


def folders(parent, count=2, **settings):
    return [Folder(parent / name, **settings) for name in "abcdefghij"[:count]]


def pooled_tables(studies, **options):
    """The tests, the effects and what is left out, without the report."""
    paths = [study.write() if isinstance(study, Folder) else study for study in studies]
    output = paths[0].parent / "pooled"
    PooledAnalysis(NAME, open_studies(paths, ())[0][NAME], Options(**options)).write(output, lambda _: None)
    return [read_table(output / file) for file in (TESTS, EFFECTS, LEFT_OUT)]
