"""A field of a dataclass that may be computed at its first use."""

from __future__ import annotations

from dataclasses import MISSING
from functools import partial
from typing import Any


def deferred(default: Any = MISSING) -> Any:
    """As a field's default, it lets the field be given a `functools.partial` for its value."""
    return _Deferred(default)


class _Deferred:
    def __init__(self, default: Any) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            if self._default is MISSING:
                raise AttributeError(self._name)  # which tells the dataclass that it is required
            return self._default
        value = vars(instance)[self._name]
        if isinstance(value, partial):
            value = vars(instance)[self._name] = value()
        return value
