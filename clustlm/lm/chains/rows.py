"""A chain's whole distributions by operations of fixed shape, so that the host never waits.

A context with many successors is *hot*, and keeps its whole row of probabilities. Every other
context has at most K successors. So a distribution is the row of the history's longest hot context,
scaled by the back-off weights above it, and then a padded scatter of K terms for each higher level.
"""

from typing import Any

import torch
from torch import Tensor

from clustlm.core.device import rows_in_budget
from clustlm.core.sparse import lookup, take
from clustlm.lm.chains.backoff import BackoffChain
from clustlm.lm.chains.chain import Chain
from clustlm.scoring.machines import ChainMachine, Filler
from clustlm.scoring.states import Batch

LEAST_LANES, TARGETS_A_LANE = 32, 128
"""K is at least the first, and at least the number of targets over the second."""
ROOM = 1 << 24
"""K is doubled until the rows have at most this many numbers, or as many as the chain's entries."""


class PaddedRows:
    """The hot rows of a chain over T targets."""

    def __init__(self, chain: Chain, dtype: torch.dtype) -> None:
        self.chain, size, levels = chain, chain.num_targets, chain.levels
        most = max(LEAST_LANES, size // TARGETS_A_LANE)
        room = max(ROOM, sum(len(level.entries) for level in levels))
        while size * sum(map(len, hot := self._hot(most))) > room:
            most *= 2
        self.hot, root = hot, levels[0].contexts.new_zeros(1)
        """For each level from 1, its hot contexts."""
        rows = [chain.distributions([root]).to(dtype)]
        for depth, contexts in enumerate(hot, start=1):
            for some in contexts.split(rows_in_budget(size, root.device)):
                nodes = [some]
                for above in levels[depth:0:-1]:
                    nodes.insert(0, above.contexts[nodes[0]] // above.num_symbols)
                rows.append(chain.distributions(nodes).to(dtype))
        self.rows, self.lanes = torch.cat(rows), torch.arange(most, device=root.device)

    def filler(self, nodes: list[Tensor], weight: float) -> Filler:
        """A function that writes `weight` times P(. | context) for the located histories."""
        chain, base, first = self.chain, nodes[0] * 0, len(self.rows)
        scale = self.rows.new_full(base.shape, weight, dtype=torch.float64)
        patches: list[tuple[Tensor, Tensor]] = []
        above = zip(chain.levels[1:], nodes[1:], self.hot, strict=True)
        for level, context, hot in reversed([*above]):
            first -= len(hot)
            row = lookup(hot, context)
            base = base.where((base > 0) | (row < 0), row + first)
            node = context.masked_fill(base > 0, -1)  # a hot row holds this level and all below
            if len(level.entries):
                starts, ends = chain.entry_range(level, node)
                entry = starts[:, None] + self.lanes
                is_padding = entry >= ends[:, None]
                targets = level.entries.take(entry.masked_fill_(is_padding, 0))
                targets.sub_(node[:, None] * chain.num_targets).masked_fill_(is_padding, 0)
                terms = (level.terms.take(entry) * scale[:, None]).to(self.rows.dtype)
                patches.insert(0, (targets, terms.masked_fill_(is_padding, 0)))
            scale = scale * take(level.backoffs, node, 1)
        scale = scale.to(self.rows.dtype)[:, None]
        # Padding goes to target 0. Adding 0 there does no harm, but replacing its value does.
        replaces = isinstance(chain, BackoffChain)
        lost = chain.probs(nodes, nodes[0] * 0) * weight if replaces else None

        def fill(rows: slice, out: Tensor) -> None:
            torch.index_select(self.rows, 0, base[rows], out=out).mul_(scale[rows])
            for targets, terms in patches:
                (out.scatter_ if replaces else out.scatter_add_)(1, targets[rows], terms[rows])
            if lost is not None:
                out[:, 0] = lost[rows]

        return fill

    def _hot(self, most: int) -> list[Tensor]:
        """For each level from 1, the contexts with over `most` entries."""
        found = []
        for level in self.chain.levels[1:]:
            # So long a range holds a multiple of `most`, so few contexts need to be measured.
            contexts = (level.entries[::most] // self.chain.num_targets).unique_consecutive()
            starts, ends = self.chain.entry_range(level, contexts)
            found.append(contexts[ends - starts > most])
        return found


class NGramMachine(ChainMachine):
    """The machine of an n-gram model. Its hot rows are made when they are first needed."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._rows: dict[torch.dtype, PaddedRows] = {}

    def filler(self, states: Batch, weight: float, dtype: torch.dtype) -> Filler:
        if dtype not in self._rows:
            self._rows[dtype] = PaddedRows(self.model.chain, dtype)
        fill = self._rows[dtype].filler(self.nodes(*states), weight)
        if not (emission := self.model.emission):
            return fill
        classes = self._rows[dtype].rows.new_empty(len(states[0]), self.model.chain.num_targets)
        fill(slice(None), classes)
        class_of, within = emission.partition.class_of.int(), emission.probs.to(dtype)

        def spread(rows: slice, out: Tensor) -> Tensor:
            torch.index_select(classes[rows], 1, class_of, out=out)
            return within

        return spread
