"""The callback through which long-running work reports its progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class Step:
    """One finished round of an iterative method."""

    index: int
    values: dict[str, float]
    """The round's measurements by name.

    Clusterers use the same names, so that their curves can be plotted together: `criterion`,
    `train_perplexity`, `words_moved`, `classes` and `temperature`.
    """
    total: int | None = None
    """The last index, if it is known."""
    stage: str = "clustering"
    """The progress bar's label, and the prefix of the TensorBoard tags."""
    class_of: Tensor | None = None
    """The class of each word so far, (V,), valid until the callback returns."""
    checkpoint: Any = field(default=None, repr=False)
    """The method's state, as a saved dataclass. Pass it back as `resume` to go on from here."""
    pair_counts: Tensor | None = field(default=None, repr=False)
    """N(g1, g2) under `class_of`, if the method has it at hand. It too is valid until then."""


class Start(Step):
    """The state before the first round, as step 0 of the curves. No work has been done yet."""


Progress = Callable[[Step], None]


def silent(step: Step) -> None:
    """The default `Progress`, which ignores every step."""


_TRIALS: ContextVar[Progress] = ContextVar("trials", default=silent)


@contextmanager
def sending_trials(progress: Progress) -> Iterator[None]:
    """Inside the block, every search for a setting reports to `progress`."""
    token = _TRIALS.set(progress)
    try:
        yield
    finally:
        _TRIALS.reset(token)


@contextmanager
def trials(name: str) -> Iterator[Callable[[float], float]]:
    """A search for the setting `name`. Pass each trial's held-out perplexity through the result.

    A search that runs inside one of the trials is not reported.
    """
    progress, numbers = _TRIALS.get(), count()

    def record(perplexity: float) -> float:
        progress(Step(next(numbers), {name: perplexity}, stage="tuning"))
        return perplexity

    with sending_trials(silent):
        yield record
