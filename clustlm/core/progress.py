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
    """Clusterers share these names, so that runs overlay: `criterion`, `train_perplexity`,
    `words_moved`, `classes`, `temperature`."""
    total: int | None = None
    """The last index, if it is known."""
    stage: str = "clustering"
    """The progress bar's label, and the prefix of the TensorBoard tags."""
    class_of: Tensor | None = None
    """The class of each word so far, (V,), valid until the callback returns."""
    checkpoint: Any = field(default=None, repr=False)
    """A saved dataclass that the same call takes as `resume`, to go on from here."""


Progress = Callable[[Step], None]


def silent(step: Step) -> None:
    """The default `Progress`, which ignores every step."""
