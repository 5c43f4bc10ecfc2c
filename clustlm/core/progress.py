"""The callback through which long-running work reports its progress."""

from collections.abc import Callable
from dataclasses import dataclass, field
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


Progress = Callable[[Step], None]


def silent(step: Step) -> None:
    """The default `Progress`, which ignores every step."""
