"""What the pipeline found at the top loci in the subjects' own data, read back and put into words."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hapscan.base.wording import counted
from hapscan.report import outputs
from hapscan.report.closeups import Closeup
from hapscan.report.effect_tables import Record, overall_grid, term_grids
from hapscan.report.loci import Locus
from hapscan.report.measures import Measure, listing

# docs/effects.md describes them.
_NUMBERS = ("at", "estimate", "low", "high", "subjects", "cases", "controls", "mean")
_TRANSMISSIONS = ("transmitted", "untransmitted")
EFFECT_COLUMNS = (
    *("locus", "unit", "method", "baseline", "measure", "fit"),
    *("table", "term", "trait", "copies", "exposure", "level", *_NUMBERS, *_TRANSMISSIONS, "protective"),
)
SIGNAL_COLUMNS = (
    *("locus", "lead", "question", "answer", "unit", "scan", "given", "test", "statistic", "df", "p"),
    *("neglog10p", "chosen_from", "p_adjusted", "r2", "explained_by", "reason"),
)
WINDOW, SECOND_SIGNAL = "window", "second_signal"

_QUESTIONS = {WINDOW: "More than a SNP?", SECOND_SIGNAL: "A second signal?"}
_ANSWERS = {
    (
        WINDOW,
        "yes",
    ): "Yes. The window {unit} adds to {given}, as when a haplotype, an untyped variant or two SNPs "
    "are at work",
    (WINDOW, "no"): "No evidence. The window {unit} adds no more to {given} than chance could",
    (SECOND_SIGNAL, "yes"): "Yes. {unit} remains associated given {given}",
    (
        SECOND_SIGNAL,
        "linked",
    ): "Perhaps. {unit} remains associated given {given}, but with r² = {r2} they may tag one unseen variant",
    (SECOND_SIGNAL, "no"): "No evidence. Given {given}, the best that remains is {unit}",
}


def read_findings(folder: Path, closeups: Sequence[Closeup], measure: Measure) -> dict[int, dict[str, Any]]:
    """By locus: `effects`, `answers` and `notes`. A folder that was not followed up has none."""
    if not all((folder / name).exists() for name in (outputs.LOCUS_EFFECTS, outputs.SIGNALS)):
        return {}
    effects, signals = _read(folder / outputs.LOCUS_EFFECTS), _read(folder / outputs.SIGNALS)
    numbers = [*_NUMBERS, *_TRANSMISSIONS]
    effects[numbers] = effects[numbers].replace("NA", "nan").astype(float)
    # A level may be called NA.
    blank = ["trait", "exposure", "protective"]
    effects[blank] = effects[blank].replace("NA", "")
    effects.loc[effects["exposure"] == "", "level"] = ""
    found = {}
    for locus in (closeup.locus for closeup in closeups):
        number, lead = str(locus.number), locus.lead["unit"]
        own = effects[(effects["locus"] == number) & (effects["unit"] == lead)]
        answers = signals[(signals["locus"] == number) & (signals["lead"] == lead)].to_dict("records")
        notes = []
        if own.empty or not answers:
            notes.append("The follow-up of this locus is incomplete. The log in `logs/figures` says why.")
        if (own["fit"] == "score").any():
            notes.append("The exact fit was of no use here, so these estimates are one-step approximations.")
        found[locus.number] = {
            "effects": _grids(own, locus, measure),
            "answers": list(map(_answer, answers)),
            "notes": notes,
        }
    return found


def followed_up(folder: Path) -> set[str]:
    """The tables that some locus has, and the questions that were answered for one."""
    if not all((folder / name).exists() for name in (outputs.LOCUS_EFFECTS, outputs.SIGNALS)):
        return set()
    effects, signals = _read(folder / outputs.LOCUS_EFFECTS), _read(folder / outputs.SIGNALS)
    return {*effects["table"], *signals["question"][signals["answer"] != "NA"]}


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t", dtype=object, keep_default_na=False, quoting=csv.QUOTE_NONE)


def _grids(effects: pd.DataFrame, locus: Locus, measure: Measure) -> list[dict[str, Any]]:
    if effects.empty:
        return []
    trait = (locus.term or "").removeprefix(locus.allele).removeprefix("@")
    grids = term_grids(effects, locus.allele, trait, effects["baseline"].iloc[0], measure)
    if effects["transmitted"].notna().any():
        grids.insert(0, overall_grid(effects[effects["term"] == locus.allele], measure))
    return [grid._asdict() for grid in grids]


def _answer(row: Record) -> dict[str, str]:
    question, answer = _QUESTIONS[row["question"]], row["answer"]
    if answer == "NA":
        return {"question": question, "text": f"Not tested. {row['reason']}"}
    text = _ANSWERS[row["question"], answer].format_map(row | {"given": listing(row["given"].split(","))})
    if row["df"] == "0":
        return {"question": question, "text": f"{text}: they are all but the same."}
    among = counted(int(row["chosen_from"]), "window" if row["question"] == WINDOW else "test")
    evidence = (
        f"{row['test']} test on {row['df']} df, p = {row['p']}; {row['p_adjusted']} as the best of {among}"
    )
    text = f"{text} ({evidence})."
    if row["explained_by"] != "NA":
        text += f" Two SNPs do as well: given {row['explained_by']} too, the window adds nothing more."
    return {"question": question, "text": text}
