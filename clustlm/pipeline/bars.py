"""Progress bars for the Python API, in a terminal or a notebook."""

import inspect
import sys
from collections.abc import Callable
from contextlib import closing
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from clustlm.core.progress import Start, Step, silent

P = ParamSpec("P")
R = TypeVar("R")


def with_bars(stage: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Let a function show bars while it works, unless it is given a `progress` of its own."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        has_steps = "progress" in inspect.signature(function).parameters

        @wraps(function)
        def shown(*positional: Any, **named: Any) -> R:
            if has_steps and (given := named.get("progress", silent)) is not silent:

                def after_rounds(step: Step) -> None:
                    if not isinstance(step, Start):
                        given(step)

                named["progress"] = after_rounds
                return function(*positional, **named)
            in_notebook = _in_notebook()
            if not (in_notebook or (sys.stderr and sys.stderr.isatty())):
                return function(*positional, **named)
            from clustlm.report.terminal import LateBars

            with closing(LateBars(in_notebook)) as bars, bars.working(stage):
                if has_steps:
                    named["progress"] = bars.advance
                return function(*positional, **named)

        return shown

    return decorate


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")
