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
    return [chain.num_targets + 1, *filter(None, (len(own.entries) for own in chain.levels[1:]))]


def chain_slices(chain: Chain) -> Iterator[Listed]:
    """What `to_listed` gives, in slices."""
    size, levels = chain.num_targets, [own for own in chain.levels if len(own.entries)]
    aboves: list[Level | None] = [*levels[1:], None]
    entries = torch.arange(size + 1, device=levels[0].entries.device)  # `<s>` is the last
    probs = chain.probs([entries * 0], entries % size).masked_fill_(entries == size, 0)
    nexts = lookup(aboves[0].contexts, entries % size) if aboves[0] else entries * 0 - 1
    nexts[BOUNDARY] = -1
    yield _listed(entries.int()[:, None], probs, nexts, aboves[0])
    contexts = [(entries[nexts >= 0].int()[:, None], nexts[nexts >= 0])]
    for level, above in zip(levels[1:], aboves[1:], strict=True):
        release_freed()
        probs, nexts = _weighed(level, above, size, entries, probs, nexts)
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
                own = nexts.index_select(0, entry) if above else entry
                yield _listed(symbols, probs.index_select(0, entry), own, above)
                if above:
                    rows = (own >= 0).nonzero()[:, 0]
                    contexts.append((symbols.index_select(0, rows), own.index_select(0, rows)))


def _weighed(
    level: Level, above: Level | None, size: int, entries: Tensor, probs: Tensor, nexts: Tensor
) -> tuple[Tensor, Tensor]:
    """Each entry's probability, and its index among the contexts `above` or else -1.

    `entries`, `probs` and `nexts` belong to the level below: its keys, and the two results of this
    function for it.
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
            keys = nexts.index_select(0, suffix).long() * size + context - parent * size
            contexts[part] = _find(above.contexts, keys)

    deque(in_order(weigh, range(0, len(found), SLICE)), maxlen=0)
    return found, contexts


def _find(table: Tensor, keys: Tensor) -> Tensor:
    """`lookup`, through numba on the CPU.

    Writing imports numba anyway, and its search is several times faster than torch's.
    """
    from clustlm.compiled.kernel import find_all

    is_cpu = table.device.type == "cpu"
    return (
        torch.from_numpy(find_all(table.numpy(), keys.numpy())) if is_cpu else lookup(table, keys)
    )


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


def _listed(symbols: Tensor, probs: Tensor, nexts: Tensor, above: Level | None) -> Listed:
    log_probs = probs.double().log10()
    backoffs = (
        take(above.backoffs, nexts, 1).double().log10_()
        if above
        else log_probs.new_zeros(len(probs))
    )
    return Listed(symbols, log_probs, backoffs)
