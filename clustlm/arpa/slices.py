"""The n-grams of a chain that was estimated from counts, in lexical order and a slice at a time.

In such a chain every n-gram's suffix is an entry of the level below, and every context is an entry
too. So each level's probabilities follow from the level below in one pass. Visiting the contexts in
the order in which they were written as n-grams puts the next level in lexical order. Only one
level's results are held at a time.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise

import torch
from torch import Tensor

from clustlm.core import BOUNDARY
from clustlm.core.memory import release_freed
from clustlm.core.sparse import expand, lookup, take
from clustlm.core.threads import in_order
from clustlm.lm.chains.backoff import Listed
from clustlm.lm.chains.chain import Chain, Level

SLICE = 1 << 17


def chain_sizes(chain: Chain) -> list[int]:
    """How many n-grams of each order `chain_slices` gives."""
    sizes = (len(level.entries) for level in chain.levels[1:])
    return [chain.num_targets + 1, *filter(None, sizes)]


def chain_slices(chain: Chain) -> Iterator[Listed]:
    """What `to_listed` gives, in slices."""
    size, levels = chain.num_targets, [level for level in chain.levels if len(level.entries)]
    aboves: list[Level | None] = [*levels[1:], None]
    entries = torch.arange(size + 1, device=levels[0].entries.device)  # `<s>` is the last
    probs = chain.probs([entries * 0], entries % size).masked_fill_(entries == size, 0)
    successors = lookup(aboves[0].contexts, entries % size) if aboves[0] else entries * 0 - 1
    successors[BOUNDARY] = -1
    yield _listed(entries.int()[:, None], probs, successors, aboves[0])
    contexts = [(entries[successors >= 0].int()[:, None], successors[successors >= 0])]
    for level, above in zip(levels[1:], aboves[1:], strict=True):
        release_freed()
        probs, successors = _weighed(level, above, size, entries, probs, successors)
        entries, waiting, contexts = level.entries, contexts[::-1], []
        starts = _starts(level, size)
        release_freed()
        while waiting:
            histories, nodes = waiting.pop()
            firsts, ends = starts.index_select(0, nodes), starts.index_select(0, nodes + 1)
            for part in _parts(ends - firsts):
                row, entry = expand(firsts[part].long(), ends[part].long())
                words = entries.index_select(0, entry).remainder_(size).int()
                symbols = torch.column_stack([histories[part].index_select(0, row), words])
                context = successors.index_select(0, entry) if above else entry
                yield _listed(symbols, probs.index_select(0, entry), context, above)
                if above:
                    rows = (context >= 0).nonzero()[:, 0]
                    contexts.append((symbols.index_select(0, rows), context.index_select(0, rows)))


def _weighed(
    level: Level, above: Level | None, size: int, entries: Tensor, probs: Tensor, successors: Tensor
) -> tuple[Tensor, Tensor]:
    """Each entry's probability, and its index among the contexts `above` or else -1.

    `entries`, `probs` and `successors` belong to the level below: its keys, and the two results of
    this function for it.
    """
    found = torch.empty_like(level.terms)
    contexts = found.new_empty(len(found) if above else 0, dtype=_index_type(level))

    def weigh(start: int) -> None:
        part = slice(start, start + SLICE)
        node = level.entries[part] // size
        context, words = level.contexts.index_select(0, node), level.entries[part] - node * size
        parent = context // size
        suffix = _find(entries, parent * size + words)
        lower = probs.index_select(0, suffix).double()
        found[part] = lower.mul_(level.backoffs.index_select(0, node)).add_(level.terms[part])
        if above:
            keys = successors.index_select(0, suffix).long() * size + context - parent * size
            contexts[part] = _find(above.contexts, keys)

    deque(in_order(weigh, range(0, len(found), SLICE)), maxlen=0)
    return found, contexts


def _find(table: Tensor, keys: Tensor) -> Tensor:
    """`lookup`, through numba on the CPU.

    Writing imports numba anyway, and its search is several times faster than torch's.
    """
    from clustlm.compiled.kernel import find_all

    if table.device.type != "cpu":
        return lookup(table, keys)
    return torch.from_numpy(find_all(table.numpy(), keys.numpy()))


def _starts(level: Level, size: int) -> Tensor:
    """Where the entries of each context start, and where the last one's end."""
    starts = level.entries.new_zeros(len(level.contexts) + 1, dtype=_index_type(level))
    for entries in level.entries.split(SLICE):
        nodes, counts = (entries // size).unique_consecutive(return_counts=True)
        starts[nodes + 1] += counts
    return starts.cumsum_(0)


def _index_type(level: Level) -> torch.dtype:
    return torch.int32 if len(level.entries) < 1 << 31 else torch.long


def _parts(lengths: Tensor) -> Iterator[slice]:
    """Runs of contexts that have about `SLICE` entries together."""
    totals = lengths.cumsum(0)
    marks = torch.arange(1, int(lengths.sum()) // SLICE + 1, device=lengths.device) * SLICE
    cuts = sorted({0, *torch.searchsorted(totals, marks).tolist(), len(lengths)})
    return (slice(*pair) for pair in pairwise(cuts))


def _listed(symbols: Tensor, probs: Tensor, successors: Tensor, above: Level | None) -> Listed:
    backoffs = take(above.backoffs, successors, 1) if above else torch.ones_like(probs)
    return Listed(symbols, probs.double().log10(), backoffs.double().log10_())
