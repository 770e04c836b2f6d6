"""Choosing the subjects of an analysis."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hapscan.base.arrays import MALE, Bools, Calls, Floats, Ints
from hapscan.base.errors import InputError
from hapscan.base.layout import COMPONENTS, FLAGGED_SAMPLES, RELATIVES
from hapscan.config.analysis import Analysis
from hapscan.config.root import Config
from hapscan.engine.genetics.unrelated import unrelated_set
from hapscan.formats.source import GenotypeSource
from hapscan.study.account import Tally, describe, describe_left_out
from hapscan.study.accounting import account_of, lopsided_losses, ungenotyped_advice
from hapscan.study.ancestry import Ancestry
from hapscan.study.borrowing import describe_borrowing, only_of_genotyped, with_borrowed
from hapscan.study.calls import Pedigree
from hapscan.study.coding import Covariate
from hapscan.study.estimable import Unfittable, check_covariates
from hapscan.study.genome import Genome
from hapscan.study.genotypes import NamedSnp, condition_genotypes, open_study
from hapscan.study.kinship import Kinship, Relatives
from hapscan.study.measurements import Measurements, measure, transformed
from hapscan.study.phenotypes import Phenotypes, read_phenotypes
from hapscan.study.roster import Roster
from hapscan.study.sample_quality import SampleQuality
from hapscan.study.subjects import Observations, Subjects
from hapscan.study.triads import keep_to_cases_and_unrelated

__all__ = ["Selector", "describe", "select", "select_subjects"]


class Selection(NamedTuple):
    subjects: Subjects  # In the order of the genotype file.
    account: dict[str, Any]  # It can be saved as JSON.
    relatives: pd.DataFrame | None  # The related pairs by name, if they were sought.
    tables: dict[str, pd.DataFrame]  # Others for the results folder, by file.


def select_subjects(
    config: Config, name: str, source: GenotypeSource | None = None, table: Phenotypes | None = None
) -> tuple[Subjects, dict[str, Any]]:
    """The subjects in the order of the genotype file, and an account that can be saved as JSON."""
    source = source or open_study(config)
    return select(config, name, source, table, Genome(config, source))[:2]


def select(
    config: Config, name: str, source: GenotypeSource, table: Phenotypes | None, genome: Genome
) -> Selection:
    """One analysis's subjects, without the checks that only warn of their genotypes."""
    return Selector(genome, table or read_phenotypes(config, source.samples)).select(name, reviews=False)


class Selector:
    """Holds what the analyses of a configuration share."""

    def __init__(self, genome: Genome, table: Phenotypes) -> None:
        self.config, self.source, self._table = genome.config, genome.source, table
        self.kinship, self.quality = Kinship(genome), SampleQuality(genome)
        self.ancestry = Ancestry(genome, self.kinship)
        self._rosters: dict[str, Roster] = {}

    def select(self, name: str, reviews: bool = True) -> Selection:
        analysis = self.config.analyses[name]
        try:
            table = self._table.for_analysis(analysis)
            if analysis.ungenotyped not in self._rosters:
                self._rosters[analysis.ungenotyped] = Roster.read(self.config, self.source.samples, table)
            return _Selection(self, analysis, table, self._rosters[analysis.ungenotyped]).select(reviews)
        except InputError as error:
            kind = Unfittable if isinstance(error, Unfittable) else InputError
            raise kind(f"Analysis {name}: {error}") from None


class _Selection:
    """The tally and `Measurements.samples` number the roster's people, of whom the samples come first."""

    def __init__(self, shared: Selector, analysis: Analysis, table: Phenotypes, roster: Roster) -> None:
        self.shared, self.config, self.analysis = shared, shared.config, analysis
        self.table, self.roster, self.count = table, roster, len(roster.samples)
        self.tally = Tally(roster.labels, np.ones(len(roster.labels), dtype=bool))
        self.is_triads, self.includes = analysis.design == "triads", analysis.ungenotyped == "include"
        for reason, dropped in roster.unlisted.items():
            self.tally.drop(reason, dropped)

        least = self.config.qc.min_sample_call_rate
        rates = shared.quality.call_rates if least or self.includes else np.ones(self.count)
        self.failed = (rates < least) & self.tally.remaining[: self.count]
        self.is_blank = (rates == 0) & self.tally.remaining[: self.count]
        self.has_calls = roster.padded(~self.failed & ~self.is_blank)
        if self.includes:
            self.failed &= ~self.is_blank
        else:
            self.tally.drop(f"call rate under {least:g} (`qc.min_sample_call_rate`)", self.failed)

    @property
    def genotyped(self) -> Bools:
        """[sample]: those who remain, and count as genotyped."""
        return (self.tally.remaining & self.has_calls)[: self.count]

    def select(self, reviews: bool) -> Selection:
        analysis, shared, roster = self.analysis, self.shared, self.roster
        rows: Ints = np.flatnonzero(np.append(self.tally.remaining, False)[self.table.samples])
        rows = rows[np.argsort(self.table.samples[rows], kind="stable")]
        found = measure(self.config, analysis, self.table, rows)
        pedigree = self._pedigree(found)
        self.tally.drop("no row of phenotypes", ~roster.marked(found.samples))
        is_chosen = self._rows_without(found, found.unchosen, self.tally.remaining[found.samples])
        # Before anyone leaves for a missing value, so that it is the same for every outcome.
        population = self._with_parents(pedigree)

        calls, copies, snps = condition_genotypes(self.config, shared.source, analysis.condition, pedigree)
        for name, own in zip(analysis.condition, copies, strict=True):
            found.unusable[f"no call at {name}"] = np.isnan(roster.padded(own, np.nan)[found.samples])
        borrowed = self._keep_for_borrowing(found, is_chosen) if self.includes else []
        rows = self._complete_rows(found, is_chosen)
        relatives = shared.kinship.among(self.genotyped, population) if analysis.seeks_relatives else None
        if relatives is not None and analysis.relatives == "exclude":
            rows = self._unrelated_rows(found, rows, relatives)
        related = None if relatives is None else relatives.pairs.among(self.genotyped)

        components = (
            shared.ancestry.add_components(analysis, population, found, roster)
            if analysis.components
            else None
        )
        ancestry = shared.ancestry.for_equilibrium(analysis, population, found, components)
        if snps and analysis.effect_allele == "minor":
            self._count_minor_alleles(calls, copies, snps)
        found.covariates += [
            Covariate(name, roster.padded(own, np.nan)[found.samples], False)
            for name, own in zip(analysis.condition, copies, strict=True)
        ]
        computed = tuple(components.account["names"]) if components else ()
        typed = self.has_calls[found.samples[rows]]
        borrowed = [] if typed.all() else [*borrowed, *computed, *analysis.condition]
        found = transformed(analysis, found, rows)
        if borrowed:
            self._borrow(found, rows, borrowed)
        check_covariates(analysis, found.covariates, rows, found.outcome[rows])
        names = [
            (name, one.name, values) for one in found.covariates for name, values in one.columns(rows).items()
        ]
        covariates = np.array([values for *_, values in names], dtype=np.float64).reshape(-1, len(rows)).T
        chosen = np.flatnonzero(self.genotyped)
        others = self._observations(found, rows[~typed], covariates[~typed])
        subjects = Subjects(
            samples=chosen,
            fathers=pedigree.fathers[chosen],
            mothers=pedigree.mothers[chosen],
            families=np.unique(roster.families[chosen], return_inverse=True)[1],
            **vars(self._observations(found, rows[typed], covariates[typed])),
            covariate_names=tuple(name for name, *_ in names),
            covariate_sources=tuple(origin for _, origin, _ in names),
            condition_calls=calls,
            condition_sites=tuple(snp.site for snp in snps),
            sample_digest=shared.source.sample_digest,
            related=related if related is not None and len(related.kinship) else None,
            ungenotyped=others if others.count else None,
            borrowed=tuple(borrowed),
            computed_components=computed,
            ancestry=ancestry,
        )

        account = account_of(analysis, self.table, roster, self.tally, found, rows, subjects, relatives)
        account["warnings"] += ungenotyped_advice(analysis, self.table, int(self.is_blank.sum()))
        if self.includes and (failed := np.count_nonzero(self.failed & self.tally.remaining[: self.count])):
            account["remarks"].append(f"{failed:,} subjects fail the call rate, and stay without genotypes.")
        account["components"] = components.account if components else None
        tables = {COMPONENTS: components.table} if components else {}
        if reviews:
            review = shared.quality.review(self._with_parents(pedigree), pedigree.sex, self.failed)
            account["sample_qc"] = review.account
            account["warnings"] += review.warnings
            tables |= {} if review.table is None else {FLAGGED_SAMPLES: review.table}
        pairs = None if relatives is None else relatives.table(roster.samples, self.genotyped)
        return Selection(subjects, account, pairs, tables)

    def _pedigree(self, found: Measurements) -> Pedigree:
        """Only the cases of triads have parents, and not those that a list or the call rate leaves out."""
        roster, usable = self.roster, np.append(self.genotyped, False)
        cases = keep_to_cases_and_unrelated(roster, found, self.tally) if self.is_triads else False
        parents = (np.where(cases & usable[rows], rows, -1) for rows in (roster.fathers, roster.mothers))
        return Pedigree(roster.sex[: self.count], *parents)

    def _with_parents(self, pedigree: Pedigree) -> Bools:
        """[sample]: those whose calls are used."""
        parents = np.append(pedigree.fathers[self.genotyped], pedigree.mothers[self.genotyped])
        return self.genotyped | self.roster.marked(parents)[: self.count]

    def _rows_without(self, found: Measurements, faults: dict[str, Bools], rows: Bools) -> Bools:
        """Someone leaves with their last row."""
        for reason, is_faulty in faults.items():
            rows = rows & ~is_faulty
            self.tally.drop(reason, ~self.roster.marked(found.samples[rows]))
        return rows

    def _keep_for_borrowing(self, found: Measurements, is_chosen: Bools) -> list[str]:
        """Covariates that only the genotyped have. Who lacks one, or a `condition` SNP, is ungenotyped."""
        typed, roster = self.has_calls[found.samples], self.roster
        lacked = only_of_genotyped(self.analysis, found.covariates, is_chosen & typed, is_chosen & ~typed)
        gaps = {f"no value of {one.name}": ~one.present for one in lacked}
        gaps |= {
            reason: found.unusable[reason] for reason in map("no call at {}".format, self.analysis.condition)
        }
        for reason, is_gap in gaps.items():
            found.unusable.pop(reason, None)
            if (leaving := self.has_calls & roster.marked(found.samples[is_chosen & is_gap])).any():
                found.remarks.append(f"Kept without their genotypes, having {reason}: {leaving.sum():,}.")
                self.has_calls = self.has_calls & ~leaving
        typed = self.has_calls[found.samples]
        found.warnings += lopsided_losses(found, is_chosen & typed, is_chosen & ~typed)
        return [one.name for one in lacked]

    def _borrow(self, found: Measurements, rows: Ints, names: list[str]) -> None:
        outcomes = [values for values in (found.outcome, found.time, found.entry) if values is not None]
        typed = self.has_calls[found.samples]
        found.covariates = with_borrowed(
            found.covariates, names, outcomes, rows, found.samples, typed, self.analysis.seed
        )
        found.remarks.append(describe_borrowing(names))

    def _complete_rows(self, found: Measurements, is_chosen: Bools) -> Ints:
        usable = self._rows_without(found, found.unusable, is_chosen)
        if lost := np.count_nonzero(self.tally.remaining[found.samples] & is_chosen & ~usable):
            found.remarks.append(
                f"{lost:,} incomplete rows are left out, of subjects who have complete ones too."
            )
        if not self.genotyped.any():
            reasons = describe_left_out(self.tally.left_out)
            if usable.any():
                reasons.append("the others are not genotyped")
            raise Unfittable(f"no subject remains: {'; '.join(reasons)}.")
        if self.analysis.repeated and np.bincount(found.samples[usable]).max() == 1:
            raise Unfittable("no subject has more than one complete row. Remove `repeated`.")
        return np.flatnonzero(usable)

    def _unrelated_rows(self, found: Measurements, rows: Ints, relatives: Relatives) -> Ints:
        cases = rows[found.outcome[rows] == 1] if self.analysis.has_binary_outcome else rows[:0]
        unrelated = unrelated_set(relatives.pairs, self.roster.marked(found.samples[cases]))
        self.tally.drop("relative of a subject", ~unrelated, examples=[f"those named in {RELATIVES}"])
        return rows[self.tally.remaining[found.samples[rows]]]

    def _count_minor_alleles(self, calls: Calls, copies: Floats, snps: list[NamedSnp]) -> None:
        """In place. A haploid male gives one allele."""
        from hapscan.engine.genetics.snps import exchanged, is_major  # It imports numba.

        is_male = self.roster.sex[: self.count][self.genotyped] == MALE
        for row, snp in enumerate(snps):
            frequency = np.average(copies[row, self.genotyped] / 2, weights=2 - is_male * snp.haploid_males)
            if is_major(frequency, snp.alleles):
                calls[row], copies[row] = exchanged(calls[row]), 2 - copies[row]

    def _observations(self, found: Measurements, rows: Ints, covariates: Floats) -> Observations:
        people, subject = np.unique(found.samples[rows], return_inverse=True)
        times = (None if values is None else values[rows] for values in (found.time, found.entry))
        return Observations(
            self.roster.sex[people], subject, found.outcome[rows], np.ascontiguousarray(covariates), *times
        )
