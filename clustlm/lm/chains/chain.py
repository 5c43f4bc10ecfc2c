"""The back-off chain: P(t | c) = term(c, t) + backoff(c) P(t | parent of c).

Word, class, variable-length, hierarchical and factored n-grams are all this one structure; they
differ in the symbols that make up a context. Below the empty context is the uniform distribution.
"""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from clustlm.core.sparse import expand, lookup, sum_by, take
from clustlm.core.values import saved
from clustlm.counts.contexts import locate
from clustlm.scoring.sampling import Dice, Urn

_BAG = 128
"""Terms are summed in groups of this many in the dtype of the values, which may be float32.

The groups' sums are then added in float64, which limits the rounding error.
"""


@saved("chain_level")
class Level:
    """One smoothed table. The keys are those of `counts.contexts.CountLevel`."""

    num_symbols: int
    contexts: Tensor
    """(C,) int64, sorted: parent's index * num_symbols + symbol."""
    entries: Tensor
    """(E,) int64, sorted: context's index * num_targets + target."""
    terms: Tensor
    """(E,) float."""
    backoffs: Tensor
    """(C,) float."""


@saved("chain")
class Chain:
    """Levels from the empty context to the most specific, over T targets.

    Queries take `nodes`, as `locate` gives them: for each level, the index (B,) of each history's
    context, or -1 if that context was never seen.
    """

    num_targets: int
    levels: tuple[Level, ...]

    def locate(self, symbols: Iterable[Tensor], size: int) -> list[Tensor]:
        """The context (B,) at each level, for B = `size` histories: see `locate`."""
        return locate(self.levels, symbols, size)

    def probs(self, nodes: list[Tensor], targets: Tensor) -> Tensor:
        """P(target | context), (B,) float64. Fewer `nodes` give a lower level's estimate."""
        probs = torch.full_like(targets, 1 / self.num_targets, dtype=torch.float64)
        for level, node in zip(self.levels, nodes, strict=False):
            entry = lookup(level.entries, node * self.num_targets + targets)
            probs.mul_(take(level.backoffs, node, 1)).add_(take(level.terms, entry, 0))
        return probs

    def distributions(self, nodes: list[Tensor]) -> Tensor:
        """P(. | context), (B, T) float64."""
        weights = list(self._weights(nodes))
        root = self.levels[0]
        unigram = (root.backoffs.double() / self.num_targets).repeat(self.num_targets)
        unigram.index_add_(0, root.entries, root.terms.double())
        probs = weights.pop()[2][:, None] * unigram
        for level, node, weight in weights:
            row, entry = expand(*self.entry_range(level, node))
            cells = row * self.num_targets + level.entries[entry] % self.num_targets
            probs.view(-1).index_add_(0, cells, weight[row] * level.terms[entry])
        return probs

    def expectations(self, nodes: list[Tensor], values: Tensor) -> Tensor:
        """Σ_t values[t] P(t | context) for `values` (T, F), shape (B, F) float64.

        Each distinct context's own terms are summed once, so no history needs a sum over all
        targets.
        """
        values = values.contiguous()
        result = values.mean(0).double().repeat(len(nodes[0]), 1)
        for level, node in zip(self.levels, nodes, strict=False):
            distinct, index = node.unique(return_inverse=True)
            sums = self._term_sums(level, distinct, values)
            result.mul_(take(level.backoffs, node, 1)[:, None]).add_(sums[index])
        return result

    def draw(self, nodes: list[Tensor], dice: Dice) -> Tensor:
        """A random target (B,) for each context.

        The first draw is uniform. Each level in turn replaces it by a draw from its own terms, with
        probability equal to those terms' share of the mass so far.
        """
        size = self.num_targets
        targets = (dice.uniform(len(nodes[0])) * size).long()
        mass = torch.ones_like(targets, dtype=torch.float64)
        for level, node in zip(self.levels, nodes, strict=True):
            urn = dice.once(
                level, lambda at=level: Urn(at.entries // size, at.terms, len(at.contexts))
            )
            listed = take(urn.totals, node, 0)
            mass = mass * take(level.backoffs, node, 1) + listed
            rows = (dice.uniform(len(node)) * mass < listed).nonzero()[:, 0]
            targets[rows] = level.entries[dice.from_urn(urn, node[rows])] % size
        return targets

    def entry_range(self, level: Level, node: Tensor) -> tuple[Tensor, Tensor]:
        """Where the entries of each context (B,) start and end; an empty range for -1."""
        first = node * self.num_targets
        starts = torch.searchsorted(level.entries, first)
        return starts, torch.searchsorted(level.entries, first + self.num_targets)

    def _term_sums(self, level: Level, node: Tensor, values: Tensor) -> Tensor:
        """Σ_t values[t] term(c, t) for each of the contexts `node` (C,), shape (C, F) float64."""
        starts, ends = self.entry_range(level, node)
        lengths = ends - starts
        row, entry = expand(starts, ends)
        firsts = (node * self.num_targets).index_select(0, row)
        targets = level.entries.index_select(0, entry) - firsts
        terms = level.terms.index_select(0, entry).to(values.dtype)
        owner, piece = expand(torch.zeros_like(node), -(-lengths // _BAG))
        offsets = (lengths.cumsum(0) - lengths)[owner] + piece * _BAG
        bags = embedding_bag(targets, values, offsets, mode="sum", per_sample_weights=terms)
        return sum_by(owner, bags.double(), len(node))

    def _weights(self, nodes: list[Tensor]) -> Iterator[tuple[Level, Tensor, Tensor]]:
        """From the longest context down: each level, its contexts, and the weight of its terms.

        That weight is the product of the back-off weights of the longer contexts.
        """
        weight = torch.ones_like(nodes[0], dtype=torch.float64)
        for level, node in reversed(list(zip(self.levels, nodes, strict=False))):
            yield level, node, weight
            weight = weight * take(level.backoffs, node, 1)
