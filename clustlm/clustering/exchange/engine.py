"""What the search asks of an engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from clustlm.clustering.exchange.moves import Moves
from clustlm.clustering.exchange.pooled import Pooled

MIN_GAIN = 1e-6
"""A move must gain more than this plus `MIN_GAIN_A_TOKEN` times the item's count, in nats."""
MIN_GAIN_A_TOKEN = 1e-9
SHORTLIST = 6
"""S, the number of classes on a shortlist."""
RARE_COUNT = 4
"""Up to this count, an item is scored against all classes as quickly as against a shortlist."""
MAY_LOSE = 0.9
"""Moves made together are kept if they lose no more than this share of their separate gains."""


@dataclass(frozen=True, eq=False)
class Noise:
    """Gumbel noise on the scores, which turns taking the best class into Gibbs sampling.

    Item i adds `scales[i] * pool[starts[i] + k]` to its score for class k.
    """

    scales: Tensor
    """(I,) float32."""
    starts: Tensor
    """(I,) int64."""
    pool: Tensor
    """float32 Gumbel samples, long enough that K of them follow every start."""
    SPAN: ClassVar[int] = 1 << 13
    """Starts are below this."""

    @classmethod
    def draw(cls, scales: Tensor, width: int, generator: torch.Generator) -> "Noise":
        """Fresh noise, drawn on the CPU so that one seed serves every device."""
        uniform = torch.rand(cls.SPAN + width, generator=generator).clamp_(min=1e-12)
        starts = torch.randint(cls.SPAN, scales.shape, generator=generator)
        pool = uniform.log_().neg_().log_().neg_()
        return cls(scales, starts.to(scales.device), pool.to(scales.device))


class Engine(ABC):
    """Scores and makes moves on a `Pooled`. Items are distinct, (B,) int64, and never 0."""

    name: ClassVar[str]
    """Its value of `clusterer.engine`."""

    def __init__(self, state: Pooled) -> None:
        self.state = state
        self.shortlists: Tensor | None = None
        """(I, S) int16. If it is set, an engine may score only these classes unless `exact`.

        A row that starts with 0 is empty, and such an engine fills it before use. Other engines
        ignore the shortlists.
        """

    @abstractmethod
    def gains(self, items: Tensor, targets: Tensor) -> Tensor:
        """The exact change in F if each item alone moved to its target (B,), shape (B,) float64.

        It is -inf for a move that is not allowed, such as one to the item's own class.
        """

    def move(self, items: Tensor, targets: Tensor) -> None:
        """Move each item to its target (B,), whatever F gains or loses."""
        Moves(self.state, items, targets).apply()

    @abstractmethod
    def propose(self, items: Tensor, noise: Noise | None = None, exact: bool = False) -> Tensor:
        """Each item's best other class, (B,). Scores are float32 estimates unless `exact`."""

    @abstractmethod
    def step(
        self, items: Tensor, noise: Noise | None = None, exact: bool = False, careful: bool = False
    ) -> int:
        """Make each proposed move whose gain plus noise is positive, and return how many.

        Without noise, F never falls. `careful` means that the classes are still forming, so only a
        few items should be scored at a time.
        """


def empty_shortlists(state: Pooled) -> Tensor:
    """(I, S) int16: shortlists that are all still to be filled."""
    return state.class_of.new_zeros(len(state.items), SHORTLIST, dtype=torch.int16)
