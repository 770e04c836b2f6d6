"""The names of analyses, which are those of their result folders."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from hapscan.config.analysis import Analysis

MAX_NAME_LENGTH = 60
RESERVED_NAMES = ("work", "logs", "provenance.json", "report.html", "alignment.tsv.gz")


def _is_allowed(letter: str) -> bool:
    return letter.isalnum() or letter in "_-.+ "


def one_per_outcome(analyses: Mapping[str, Analysis]) -> Iterator[tuple[str, Analysis]]:
    """The analyses, with NAME.column for each of an analysis's `outcomes` in its place."""
    for name, analysis in analyses.items():
        if not analysis.outcomes:
            yield name, analysis
        for outcome in analysis.outcomes:
            # A heading such as `LDL (mg/dl)` cannot name a folder.
            runs = groupby(outcome, lambda letter: _is_allowed(letter) and letter != " ")
            ending = "_".join("".join(letters) for is_kept, letters in runs if is_kept)
            own = analysis.model_copy(update={"outcome": outcome, "outcomes": (), "listed_under": name})
            yield f"{name}.{ending.rstrip('.')}", own


def unsafe_names(names: Sequence[str]) -> Iterator[str]:
    """Why each name that cannot be a folder's cannot."""
    spellings, copies = Counter(name.casefold() for name in names), Counter(names)
    for name in names:
        is_plain = name[:1].isalnum() and all(map(_is_allowed, name))
        if not is_plain or name[-1] in ". " or len(name) > MAX_NAME_LENGTH:
            yield (
                f"{name!r} cannot name a folder. Use up to {MAX_NAME_LENGTH} letters, digits, spaces "
                "and _ - . +, starting with a letter or digit"
            )
        elif name.casefold() in RESERVED_NAMES:
            yield f"{name!r} is taken by hapscan's own output. Choose another name"
        elif copies[name] > 1:
            yield f"`outcomes` makes a second analysis called {name!r}. Rename one, or rename its column"
        elif spellings[name.casefold()] > 1:
            yield f"{name!r} differs from another name only in letter case. Rename one"
