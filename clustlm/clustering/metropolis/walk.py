"""Steps 3 and 4 of the algorithm: perturb the classes, and accept or reject.

The energy is the training perplexity PP. A move that changes the criterion F by ΔF makes it
PP exp(-ΔF / n), the recurrent formula of Section 5.7, so no move needs a pass over the text.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.exchange.engine import Engine
from clustlm.clustering.exchange.moves import Moves


@dataclass(frozen=True, eq=False)
class Proposals:
    """B perturbations, each of a random word to a random other class, ordered by word."""

    words: Tensor
    """(B,) int64."""
    others: Tensor
    """(B,) int64, from 1 to M - 1: the target's number when the word's own class is skipped."""
    allowances: Tensor
    """(B,) float64: the rise in energy that each may cause.

    It is -T ln(1 - uniform), so a rise of ΔE is accepted with probability exp(-ΔE / T).
    """

    def targets(self, class_of: Tensor) -> Tensor:
        """The class that each word would join, (B,)."""
        return self.others + (self.others >= class_of[self.words])


class Walk:
    """A random walk over the classes of the `movable` words, in torch, on any device.

    A batch is scored against the current classes, and its accepted moves are made together. This is
    a true Metropolis chain only for batches of one, but the energy is always exact.
    """

    def __init__(self, engine: Engine, movable: Tensor, batch_size: int) -> None:
        self.engine, self.state, self.movable = engine, engine.state, movable
        self.batch_size = batch_size
        self.tokens = int(self.state.sizes.sum())
        self.energy = self.state.perplexity()
        self.moves = 0
        """The moves made so far. A batch may accept several for one word, and makes only one."""

    def run(self, count: int, temperature: float, generator: torch.Generator) -> int:
        """Make `count` perturbations, and say how many were accepted."""
        sizes = (min(self.batch_size, count - done) for done in range(0, count, self.batch_size))
        return sum(self.decide(self.draw(size, temperature, generator)) for size in sizes)

    def draw(self, size: int, temperature: float, generator: torch.Generator) -> Proposals:
        """Fresh proposals, drawn on the CPU so that one seed serves every device."""
        picks = torch.randint(len(self.movable), (size,), generator=generator, dtype=torch.int32)
        picks.numpy().sort()
        others = torch.randint(1, self.state.capacity, (size,), generator=generator)
        uniform = torch.rand(size, generator=generator)
        allowances = uniform.neg_().log1p_().double().mul_(-temperature)
        device = self.movable.device
        words = self.movable.index_select(0, picks.to(device))
        return Proposals(words, others.to(device), allowances.to(device))

    def rises(self, proposals: Proposals) -> Tensor:
        """E_j - E_i if each move alone were made, (B,) float64; inf if it would empty a class."""
        gains = self.engine.gains(proposals.words, proposals.targets(self.state.class_of))
        return self.energy * torch.expm1(-gains / self.tokens)

    def decide(self, proposals: Proposals) -> int:
        """Make each word's first accepted move, and say how many proposals were accepted."""
        accepted = (self.rises(proposals) < proposals.allowances).nonzero()[:, 0]
        words, targets = proposals.words[accepted], proposals.targets(self.state.class_of)[accepted]
        first = words.diff(prepend=words.new_zeros(1)).nonzero()[:, 0]
        while len(first):
            moves = Moves(self.state, words[first], targets[first])
            if (gain := float(moves.gain())) > -math.inf:
                moves.apply()
                self.moves += len(first)
                self.energy *= math.exp(-gain / self.tokens)
                break
            # Together these moves would empty a class, so try half of them.
            first = first[1::2]
        return len(accepted)
