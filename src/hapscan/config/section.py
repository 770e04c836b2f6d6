"""The base of every block of settings."""

from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Settings that refuse unknown keys and document each field by its docstring."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
    )


def refuse(problems: Iterable[str]) -> None:
    """In a validator, report all the problems at once, one on each line."""
    if found := list(dict.fromkeys(problems)):
        raise ValueError("\n".join(found))
