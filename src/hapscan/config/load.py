"""Reading a configuration, with messages that say what to change."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted, suggestion
from hapscan.config.document import read_document
from hapscan.config.reference import Reference
from hapscan.config.root import Config
from hapscan.config.section import Section

AnySection = TypeVar("AnySection", bound=Section)

# Text, not paths, because they may be URLs.
_REFERENCE_LOCATIONS = ("genotypes", "pedigree", "chain")


def load_config(path: Path | str) -> Config:
    """Read a YAML file. Relative paths in it are relative to its folder."""
    path = Path(path).absolute()
    return parse_config(read_document(path), path.parent, str(path))


def parse_config(settings: object, folder: Path | str, origin: str = "the configuration") -> Config:
    """Validate settings and make their paths absolute. Messages name `origin`."""
    if not isinstance(settings, Mapping):
        raise InputError(f"{origin}: holds no `key: value` settings. `hapscan init DIR` writes an example.")
    problems: list[str] = []
    tidied = _tidy_section(settings, Config, (), problems)
    if not problems:
        try:
            return _with_absolute_paths(Config.model_validate(tidied), Path(folder).absolute())
        except ValidationError as error:
            problems = _explain(error, tidied)
    raise InputError("\n".join(f"{origin}: {problem}" for problem in problems))


def _parts(annotation: Any) -> Iterator[Any]:
    """A type and all the types inside it."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _sections(annotation: Any) -> list[type[Section]]:
    return [part for part in _parts(annotation) if isinstance(part, type) and issubclass(part, Section)]


def _spelling(word: object) -> str:
    return str(word).strip().casefold().replace("-", "_").replace(" ", "_")


def _tidy_section(settings: Any, section: type[Section], place: tuple[str, ...], problems: list[str]) -> Any:
    """Forgive letter case and keys left empty, and collect the unknown keys."""
    if not isinstance(settings, Mapping):
        return settings
    tidied = {}
    for key, value in settings.items():
        name = _spelling(key)
        if name not in section.model_fields:
            problems.append(_unknown_key(str(key), section, place))
        elif name in tidied:
            problems.append(f"{'.'.join((*place, name))} is set twice. Keep one.")
        elif value is not None:
            tidied[name] = _tidy(value, section.model_fields[name].annotation, (*place, name), problems)
    return tidied


def _tidy(value: Any, annotation: Any, place: tuple[str, ...], problems: list[str]) -> Any:
    origins = {get_origin(part) for part in _parts(annotation)}
    for section in _sections(annotation):
        if dict in origins and isinstance(value, Mapping):
            return {
                str(name): _tidy_section(settings or {}, section, (*place, str(name)), problems)
                for name, settings in value.items()
            }
        return _tidy_section(value, section, place, problems)
    choices = {
        _spelling(choice): choice
        for part in _parts(annotation)
        if get_origin(part) is Literal
        for choice in get_args(part)
    }

    def choose(item: Any) -> Any:
        return choices.get(_spelling(item), item) if isinstance(item, str) else item

    if isinstance(value, list):
        return [choose(item) for item in value]
    if value == "":
        problems.append(f"{'.'.join(place)} is empty. Give it a value, or remove it.")
    return [choose(value)] if tuple in origins and isinstance(value, str | int) else choose(value)


def _unknown_key(key: str, section: type[Section], place: tuple[str, ...]) -> str:
    homes = [
        f"under `{name}`"
        for name, field in Config.model_fields.items()
        if any(key in other.model_fields for other in _sections(field.annotation))
    ] + ["at the top level"] * (key in Config.model_fields)
    if homes:
        hint = f"It belongs {' or '.join(homes)}: check its indentation."
    elif ":" in key:
        hint = "Put a space after the colon."
    elif key.isdigit():
        hint = "Write decimals with a point, not a comma."
    else:
        hint = suggestion(key, section.model_fields)
    return f"unknown key {quoted(key)}{' in ' + '.'.join(place) if place else ''}. {hint}"


def _explain(error: ValidationError, settings: Any) -> list[str]:
    """One message a setting: pydantic gives one for each type that the setting may have."""
    reasons: dict[str, list[str]] = {}
    for problem in error.errors():
        keys, value = [], settings
        for key in problem["loc"]:
            if isinstance(value, dict) and (key in value or problem["type"] == "missing"):
                keys.append(str(key))
                value = value.get(key)
        place = ".".join(keys)
        if problem["type"] == "missing":
            reasons[f"{place} is required"] = ["add it"]
        elif problem["type"] == "value_error":
            reasons.setdefault(place, []).append(problem["msg"].removeprefix("Value error, "))
        else:
            is_block = problem["type"] in ("model_type", "dict_type")
            reason = "it should be a block of `key: value` settings" if is_block else problem["msg"]
            reason = reason.replace("Input should", "it should").replace("a valid tuple", "a list")
            reasons.setdefault(f"{place} cannot be {quoted(problem['input'])}", []).append(reason)
    return [
        f"{place + ': ' if place else ''}{', or '.join(texts).rstrip('.')}."
        for place, texts in reasons.items()
    ]


def _absolute(location: Path | str, folder: Path) -> Path:
    path = folder / os.path.expanduser(location)  # noqa: PTH111 (Path.expanduser raises on `~name`)
    # A configuration written on Windows separates folders by backslashes.
    if "\\" in str(location) and not path.exists():
        return folder / str(location).replace("\\", "/")
    return path


def _with_absolute_paths(section: AnySection, folder: Path) -> AnySection:
    changes: dict[str, object] = {}
    for name, value in section:
        if isinstance(value, Path):
            changes[name] = _absolute(value, folder)
        elif isinstance(value, Section):
            changes[name] = _with_absolute_paths(value, folder)
        elif isinstance(section, Reference) and name in _REFERENCE_LOCATIONS and value and "://" not in value:
            changes[name] = str(_absolute(value, folder))
    return section.model_copy(update=changes)
