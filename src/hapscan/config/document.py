"""YAML as people write it."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from hapscan.base.errors import InputError
from hapscan.base.text import read_text
from hapscan.base.wording import quoted

# Once aliases are written out: a few lines that each repeat the one before can stand for gigabytes.
MAX_VALUES = 100_000
MAX_CHARACTERS = 2_000_000

_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": "", "\u2212": "-"})
# What another code page looks like when it is read as Windows-1252: symbols, or runs of accents.
_NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿŠšŽžŒœ“”‘’„–—€]|[À-ÿ]{3}")


class _TextLoader(yaml.SafeLoader):
    """Keeps scalars as text for the settings to convert: YAML makes `no` false and `010` eight."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError):  # As PyYAML fails on `!!int x`.
            problem = f"the value does not fit its tag !!{node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                problem = "a value that starts with { must be in quotes"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            if key.value in lines:
                problem = f"{quoted(key.value)} is already set on line {lines[key.value]}; keep one of them"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: yaml.ScalarNode | yaml.MappingNode) -> str:
        text = str(super().construct_scalar(node)).strip()
        if re.search("[\x00\ud800-\udfff]", text):  # No path or name can hold these.
            raise yaml.MarkedYAMLError(
                problem="a backslash is read as an escape", problem_mark=node.start_mark
            )
        return text[1:-1] if text[:1] + text[-1:] in ("“”", "‘’", "„“") else text


def check_size(settings: object, origin: Path | str) -> None:
    """Refuse settings, or YAML's nodes, that are over the limits. Counting stops there."""
    pending, values, characters = [settings], 1, 0
    while pending:
        item = pending.pop()
        item = item.value if isinstance(item, yaml.Node) else item
        if isinstance(item, Mapping | list | tuple):
            pending.extend(item.items() if isinstance(item, Mapping) else item)
            values += len(item)
        elif isinstance(item, str):
            characters += len(item)
        if values > MAX_VALUES or characters > MAX_CHARACTERS:
            raise InputError(
                f"{origin}: with its aliases (`*name`) written out, it is over the limit of {MAX_VALUES:,} "
                f"values or {MAX_CHARACTERS:,} characters. Repeat less, or divide it."
            )


def _documents(text: str, path: Path) -> list[object]:
    loader = _TextLoader(text)
    documents = []
    while loader.check_node():
        node = loader.get_node()
        check_size(node, path)
        documents.append(loader.construct_document(node))
    return [document for document in documents if document is not None]


def read_document(path: Path) -> object:
    """The content of a YAML file, with every scalar but null as text."""
    text, assumed_western = read_text(path)
    check_size(text, path)
    lines = [line.rstrip() for line in text.translate(_TYPOGRAPHY).split("\n")]
    for number, line in enumerate(lines if assumed_western else (), 1):
        if _NOT_WESTERN.search(line.partition("#")[0]):
            raise InputError(
                f"{path}, line {number}: {quoted(line)} is not in UTF-8. Save the file as UTF-8."
            )
    try:
        documents = _documents("\n".join(lines), path)
    except yaml.MarkedYAMLError as error:
        number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        raise InputError(
            f"{path}, line {number + 1}: {error.problem}, at {quoted(lines[number].strip())}. "
            + _remedy(lines[number])
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not YAML ({error}). Save it as plain text.") from None
    if len(documents) > 1:
        raise InputError(f"{path}: a `---` line splits it into {len(documents)} documents. Remove that line.")
    return documents[0] if documents else None


def _remedy(line: str) -> str:
    if line.startswith("```"):
        return "Remove the lines of backticks."
    if "\t" in line:
        return "YAML takes no tabs: use spaces."
    if "\\" in line:
        return "Write paths with / or in single quotes."
    if "{chrom}" in line:
        return "Put a path with {chrom} in quotes."
    if any(unicodedata.category(letter) in ("Pi", "Pf") for letter in line):
        return "Use straight quotes."
    return "Check the indentation, brackets and quotes here and just above."
