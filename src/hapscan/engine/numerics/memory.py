"""Caches that do not keep their owner alive."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import WeakMethod

Method = TypeVar("Method", bound=Callable[..., Any])


def remembering(method: Method, most: int | None = None) -> Method:
    """A bound method with its results kept, for its object to hold.

    With a plain cache the object would refer to itself, and its arrays would wait for the collector, which
    counts objects and not bytes.
    """
    weak: Any = WeakMethod(method)
    return cast(Method, lru_cache(most)(lambda *arguments: weak()(*arguments)))
