"""Tuning a model on held-out text, and then estimating it on all the text with the tuned values.

The function that builds the model runs twice. Whatever it tunes goes through `tuned`, which records
the result in the first pass and replays it in the second. So no method needs code of its own for
refitting.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_PASS: ContextVar[tuple[defaultdict[Hashable, list[Any]], bool] | None] = ContextVar(
    "refit", default=None
)
"""The tuned values by name, and whether this is the second pass."""


def tuned(name: Hashable, tune: Callable[[], T]) -> T:
    """The result of `tune()`. In the second pass of `refit`, the first pass's result is reused."""
    if (current := _PASS.get()) is None:
        return tune()
    kept, is_second = current
    if is_second and kept[name]:
        return kept[name].pop(0)
    value = _within(None, tune)  # the trials inside a search need not be kept
    if not is_second:
        kept[name].append(value)
    return value


def refit(trial: Callable[[], Any], final: Callable[[], T]) -> T:
    """The model that `final` estimates, with the discounts and weights that `trial` tunes."""
    kept: defaultdict[Hashable, list[Any]] = defaultdict(list)
    _within((kept, False), trial)
    return _within((kept, True), final)


def _within(current: Any, work: Callable[[], T]) -> T:
    token = _PASS.set(current)
    try:
        return work()
    finally:
        _PASS.reset(token)
