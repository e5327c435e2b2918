"""Frozen dataclasses that are quick to define.

A run defines about a hundred. `dataclass(frozen=True)` compiles six methods for each, which takes a
fifth of the time for a small image, so these share theirs. It is mypy that refuses an assignment.
"""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from functools import partial
from typing import Any, TypeVar, dataclass_transform, overload

Class = TypeVar("Class", bound=type)


def _initialiser(cls: Any) -> Callable[..., None]:
    blank = {each.name: each.default for each in fields(cls)}
    positional = [each.name for each in fields(cls) if not each.kw_only]
    unset = [each for each in fields(cls) if each.default is MISSING]

    def initialise(record: Any, /, *values: object, **named: object) -> None:
        given = dict(zip(positional, values, strict=False), **named)
        record.__dict__ = state = blank | given
        if len(given) < len(values) + len(named) or len(state) > len(blank):
            raise TypeError(f"{cls.__name__} got an unexpected or repeated argument")
        for each in unset:
            if each.name not in given:
                if each.default_factory is MISSING:
                    raise TypeError(f"{cls.__name__} needs the argument {each.name}")
                state[each.name] = each.default_factory()
        if hasattr(cls, "__post_init__"):
            record.__post_init__()

    return initialise


def _compared(record: Any) -> tuple[object, ...]:
    return tuple(getattr(record, each.name) for each in fields(record) if each.compare)


def _equals(record: Any, other: object) -> bool:
    return type(other) is type(record) and _compared(record) == _compared(other)


def _spelled(record: Any) -> str:
    shown = (f"{each.name}={getattr(record, each.name)!r}" for each in fields(record) if each.repr)
    return f"{type(record).__name__}({', '.join(shown)})"


@overload
def frozen(cls: Class, /) -> Class: ...
@overload
def frozen(*, kw_only: bool) -> Callable[[Class], Class]: ...
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: Any = None, /, *, kw_only: bool = False) -> Any:
    if cls is None:
        return partial(frozen, kw_only=kw_only)
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is made from the signature
    cls.__eq__, cls.__hash__, cls.__repr__ = _equals, lambda self: hash(_compared(self)), _spelled
    dataclass(init=False, eq=False, repr=False, kw_only=kw_only)(cls)
    cls.__init__ = _initialiser(cls)
    return cls
