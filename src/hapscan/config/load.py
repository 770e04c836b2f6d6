"""Reading a configuration, with messages that say what to change."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError

from hapscan.base.errors import InputError
from hapscan.base.wording import quoted, suggestion
from hapscan.config.document import check_size, read_document
from hapscan.config.reference import Reference
from hapscan.config.root import Config
from hapscan.config.section import Section

AnySection = TypeVar("AnySection", bound=Section)

Place = tuple[str, ...]  # The keys that lead to a setting.

_MOST_SHOWN = 50
_LONGEST_NAME, _LONGEST_PATH = 255, 4095  # Bytes, beyond which the system will not even look.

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
    check_size(settings, origin)
    problems = _Problems()
    tidied = _tidy_section(settings, Config, (), problems)
    config = problems.validate(tidied)
    if config is None or problems.texts:
        # Settings are judged together only once each is valid, so the faulty ones are now gone.
        problems.validate(tidied)
        lines = list(dict.fromkeys(problems.texts))
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = ["has more errors than these."]
        raise InputError("\n".join(f"{origin}: {line}" for line in lines))
    return _with_absolute_paths(config, Path(folder).absolute())


@dataclass
class _Problems:
    """All that is wrong, but not what merely follows from a setting that could not be read."""

    texts: list[str] = field(default_factory=list)
    unread: set[Place] = field(default_factory=set)

    def add(self, text: str, place: Place) -> None:
        self.texts.append(text)
        self.unread.add(place)

    def validate(self, settings: dict[str, Any]) -> Config | None:
        """Take note of the faults, and remove the settings that have them."""
        try:
            return Config.model_validate(settings)
        except ValidationError as error:
            faults = [(_place(fault, settings), fault) for fault in error.errors()[: 10 * _MOST_SHOWN]]
        # Pydantic gives a fault for each type that a setting may have.
        reasons: dict[tuple[Place, str], list[str]] = {}
        for place, fault in faults:
            name = ".".join(place)
            if fault["type"] == "value_error":
                lines = fault["msg"].removeprefix("Value error, ").split("\n")[: 10 * _MOST_SHOWN]
                lines = [line.rstrip(".") for line in lines if not self._follows(place, line)]
                self.texts += [f"{name}: {line}." if name else f"{line}." for line in lines]
            elif any(place == unread[: len(place)] for unread in self.unread):
                continue
            elif fault["type"] == "missing":
                reasons[place, f"{name} is required"] = ["add it"]
            else:
                subject = f"{name} cannot be {quoted(fault['input'])}"
                reasons.setdefault((place, subject), []).append(_reason(fault))
        for (place, subject), texts in reasons.items():
            self.add(f"{subject}: {', or '.join(texts).rstrip('.')}.", place)
            _remove(settings, place)
        return None

    def _follows(self, place: Place, text: str) -> bool:
        keys = {unread[len(place)] for unread in self.unread if unread[:-1][: len(place)] == place}
        keys |= {unread[0] for unread in self.unread if len(unread) == 1}
        is_required = "is required" in text and bool(keys & {"outcomes", "traits"})
        return "design" in keys or is_required or any(f"`{key}" in text for key in keys)


def _place(fault: Any, settings: Any) -> Place:
    """Without the names of types and the positions in lists that pydantic adds."""
    keys = []
    for key in fault["loc"]:
        if isinstance(settings, dict) and (key in settings or fault["type"] == "missing"):
            keys.append(str(key))
            settings = settings.get(key)
    return tuple(keys)


def _reason(fault: Any) -> str:
    if fault["type"] in ("model_type", "dict_type"):
        return "it should be a block of `key: value` settings"
    if fault["type"] == "path_type":
        return "it should be the path of a file"
    return str(fault["msg"]).replace("Input should", "it should").replace("a valid tuple", "a list")


def _remove(settings: Any, place: Place) -> None:
    for key in place[:-1]:
        settings = settings.get(key) if isinstance(settings, dict) else None
    if place and isinstance(settings, dict):
        settings.pop(place[-1], None)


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


def _tidy_section(settings: Any, section: type[Section], place: Place, problems: _Problems) -> Any:
    """Forgive letter case and keys left empty, and collect the unknown keys."""
    if not isinstance(settings, Mapping):
        return settings
    tidied = {}
    for key, value in settings.items():
        name = _spelling(key)
        if name not in section.model_fields:
            if len(problems.texts) <= _MOST_SHOWN:
                (meant,) = get_close_matches(name, section.model_fields, n=1) or [name]
                problems.add(_unknown_key(str(key), section, place), (*place, meant))
        elif name in tidied:
            problems.add(f"{'.'.join((*place, name))} is set twice. Keep one.", (*place, name))
        elif value == "":
            # A dump of the settings, such as that in the provenance, spells out the empty defaults.
            if section.model_fields[name].default != "":
                text = f"{'.'.join((*place, name))} is empty. Give it a value, or remove it."
                problems.add(text, (*place, name))
        elif value is not None:
            tidied[name] = _tidy(value, section.model_fields[name].annotation, (*place, name), problems)
    return tidied


def _tidy(value: Any, annotation: Any, place: Place, problems: _Problems) -> Any:
    origins = {get_origin(part) for part in _parts(annotation)}
    for section in _sections(annotation):
        if dict in origins and isinstance(value, Mapping):
            return {
                str(name): _tidy_section(settings or {}, section, (*place, str(name)), problems)
                for name, settings in value.items()
            }
        return _tidy_section(value, section, place, problems)
    if dict in origins and isinstance(value, Mapping):
        return {
            str(name): values if isinstance(values, list | tuple) else [] if values is None else [values]
            for name, values in value.items()
        }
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
    takes_lists_only = tuple in origins and Path not in get_args(annotation)
    return [choose(value)] if takes_lists_only and isinstance(value, str | int) else choose(value)


def _unknown_key(key: str, section: type[Section], place: Place) -> str:
    homes = [
        f"under `{name}`"
        for name, setting in Config.model_fields.items()
        if any(key in other.model_fields for other in _sections(setting.annotation))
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


def _absolute(location: Path | str, folder: Path) -> Path:
    path = folder / os.path.expanduser(location)  # noqa: PTH111 (Path.expanduser raises on `~name`)
    parts = re.split(rb"[/\\]", os.fsencode(path))
    if max(map(len, parts)) > _LONGEST_NAME or len(os.fsencode(path)) > _LONGEST_PATH:
        raise InputError(f"{quoted(location)} is too long for a path. Correct it in the configuration.")
    # A configuration written on Windows separates folders by backslashes.
    if "\\" in str(location) and not path.exists():
        return folder / str(location).replace("\\", "/")
    return path


def _with_absolute_paths(section: AnySection, folder: Path) -> AnySection:
    changes: dict[str, object] = {}
    for name, value in section:
        if isinstance(value, Path):
            changes[name] = _absolute(value, folder)
        elif isinstance(value, tuple) and value and isinstance(value[0], Path):
            changes[name] = tuple(_absolute(path, folder) for path in value)
        elif isinstance(value, Section):
            changes[name] = _with_absolute_paths(value, folder)
        elif isinstance(section, Reference) and name in _REFERENCE_LOCATIONS and value and "://" not in value:
            changes[name] = str(_absolute(value, folder))
    return section.model_copy(update=changes)
