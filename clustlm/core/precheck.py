"""Checking a late step's input before the early steps spend time."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def precheck(check: Callable[..., object]) -> Callable[[F], F]:
    """Have a run call `check` before any long work.

    It gets, by name, those of the step's settings and of the data (`train`, `vocabulary`, ...)
    that it asks for, and raises `ClustlmError` if the step could not succeed.
    """

    def attach(step: F) -> F:
        step.precheck = check  # type: ignore[attr-defined]
        return step

    return attach
