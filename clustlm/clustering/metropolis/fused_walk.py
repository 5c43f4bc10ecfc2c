"""The same walk as one compiled CPU loop, which scores every proposal on the live counts."""

import math

from clustlm.clustering.exchange.commits import move
from clustlm.clustering.exchange.exact import exact_gain
from clustlm.clustering.exchange.fused_engine import FusedEngine
from clustlm.clustering.exchange.problem import Problem, clear_profile, pool_neighbours
from clustlm.clustering.metropolis.walk import Proposals, Walk
from clustlm.core.jit import entry
from clustlm.core.pointers import Array


class FusedWalk(Walk):
    """A true Metropolis chain at any batch size. A word's proposals share one pooled profile."""

    engine: FusedEngine

    def decide(self, proposals: Proposals) -> int:
        """Accept or reject each proposal in turn, and say how many were accepted."""
        columns = (proposals.words, proposals.others, proposals.allowances)
        accepted, self.energy = _decide(
            self.engine._problem, *(column.numpy() for column in columns), self.energy, self.tokens
        )
        self.moves += accepted
        return accepted


@entry
def _decide(
    p: Problem, words: Array, others: Array, allowances: Array, energy: float, tokens: int
) -> tuple[int, float]:
    accepted = used = word = 0
    for i in range(len(words)):
        if words[i] != word:
            clear_profile(p, 0, used)
            word = words[i]
            used = pool_neighbours(p, 0, word)
        target = others[i] + (others[i] >= p.class_of[word])
        loss = -exact_gain(p, 0, word, used, target) / tokens
        # expm1(x) ≥ x, so most proposals are rejected without it.
        if energy * loss < allowances[i] and energy * math.expm1(loss) < allowances[i]:
            move(p, word, used, target)
            energy *= math.exp(loss)
            accepted += 1
    clear_profile(p, 0, used)
    return accepted, energy
