"""Cutting a sweep into blocks of items that are scored together and then moved together."""

from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.exchange.pooled import Pooled

BLOCK_TOKENS = 0.04
"""The share of all tokens in one block. In larger blocks, simultaneous moves interfere too much."""
LEAST_ITEMS = 32
"""A block holds this many items even if they have more tokens than that."""


@dataclass(frozen=True)
class Block:
    """A run of the sweep's items, with the number of their neighbours."""

    start: int
    end: int
    entries: int

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def places(self) -> slice:
        """Where its items are among the sweep's."""
        return slice(self.start, self.end)


def cut_blocks(
    state: Pooled, items: Tensor, costs: Tensor, budget: int, careful: bool
) -> list[Block]:
    """Cut `items` (B,) by their share of the tokens, and so that `costs` (B,) stay within `budget`.

    If `careful`, the commonest items get smaller blocks. The host waits for the device once.
    """
    source = state.items
    entries, tokens = source.offsets[items + 1] - source.offsets[items], state.sizes.sum()
    loads = torch.stack([source.totals[items], costs, entries]).cumsum(1)
    # The sums need a first column of zeros. Until it is zeroed below, it carries the token total
    # and the first item's id, so that one copy to the host fetches everything.
    carried = torch.stack([tokens, items[:1].sum(), tokens * 0])
    loads = torch.cat([carried[:, None], loads], dim=1).cpu()
    all_tokens, first, _ = loads[:, 0].tolist()
    loads[:, 0] = 0
    limits, blocks, start = torch.tensor([[int(BLOCK_TOKENS * all_tokens)], [budget]]), [], 0
    while start < len(items):
        reach = limits + loads[:2, start, None]
        by_tokens, by_memory = (torch.searchsorted(loads[:2], reach)[:, 0] - 1).tolist()
        end = min(max(by_tokens, start + LEAST_ITEMS), by_memory)
        end = max(min(end, start + (first + start) // 8) if careful else end, start + 1)
        blocks.append(Block(start, end, int(loads[2, end] - loads[2, start])))
        start = end
    return blocks
