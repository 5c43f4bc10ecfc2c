"""Calling a step's `_target_`.

A step is a plain function. It gets its config keys as keyword arguments, and whatever else its
signature names (`train`, `dev`, `bigrams`, `partition`, `seed`, ...) from the run, which makes
each of these only when it is asked for. So a signature says all that a step needs.
"""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Any

from clustlm.config.check import TARGET, Settings, resolve, suggest
from clustlm.core.errors import ClustlmError

Supply = Callable[[str], Any]


def nested_steps(value: Any) -> Iterator[Settings]:
    """A step, and the steps among its values, such as the components of a mixture."""
    if isinstance(value, dict):
        if value.get(TARGET):
            yield value
        for item in value.values():
            yield from nested_steps(item)


def needs(step: Settings) -> dict[str, bool]:
    """The arguments that a step leaves to the run, and whether each is required."""
    wanted: dict[str, bool] = {}
    for part in nested_steps(step):
        parameters = inspect.signature(resolve(part)).parameters
        named = {
            n: p for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
        unknown = part.keys() - named.keys() - {TARGET}
        if unknown and not any(p.kind == p.VAR_KEYWORD for p in parameters.values()):
            key = min(unknown)
            raise ClustlmError(f"Unknown key {key} for {part[TARGET]}. {suggest(key, named, '')}")
        for name in named.keys() - part.keys():
            wanted[name] = wanted.get(name, False) or named[name].default is inspect.Parameter.empty
    return wanted


def call(
    step: Settings,
    offered: Collection[str],
    supply: Supply,
    function: Callable[..., Any] | None = None,
) -> Any:
    """Call the step's target, or else `function` with those of the step's keys that it takes."""

    def build(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if TARGET in value:
            return call(value, offered, supply) if value[TARGET] else None
        return {key: build(item) for key, item in value.items()}

    target = function or resolve(step)
    parameters = inspect.signature(target).parameters
    keys = [key for key in step if key != TARGET and (function is None or key in parameters)]
    supplied = {name: supply(name) for name in parameters if name in offered and name not in step}
    return target(**supplied, **{key: build(step[key]) for key in keys})
