"""The n-grams of a chain that was estimated from counts, in lexical order and a slab at a time.

In such a chain every n-gram's suffix is an entry of the level below, so each level's probabilities
follow from that level in one pass. An n-gram's back-off weight is with the contexts of the level
above. So for each order, the entries and those contexts are sorted together, as rows of symbols and
the bits of one float32. IRSTLM needs this order, and it makes a compressed file smaller.
"""

from collections.abc import Generator, Iterator
from itertools import chain as chained

import torch
from torch import Tensor

from clustlm.core import BOUNDARY
from clustlm.core.paging import read, spans
from clustlm.core.scratch import Scratch
from clustlm.core.sparse import WINDOW, divided, lookup, rank, row_keys, rows_at, sort_keys, take
from clustlm.counts.slabs import Slabs
from clustlm.lm.chains.backoff import Listed
from clustlm.lm.chains.chain import Chain, Level

BYTES_PER_ROW, BYTES_PER_WORD = 150, 20
"""The memory that writing takes for each n-gram of a slab, and for each word of the n-gram."""


def chain_sizes(chain: Chain) -> list[int]:
    """How many n-grams of each order `chain_slices` gives."""
    sizes = (len(level.entries) for level in chain.levels[1:])
    return [chain.num_targets + 1, *filter(None, sizes)]


def in_bigram(chain: Chain, symbol: int) -> bool:
    """Whether any bigram of the chain holds the symbol."""
    if len(chain.levels) == 1:
        return False
    entries, size = chain.levels[1].entries, chain.num_targets
    targets = (divided(read(entries, rows), size)[1] for rows in spans(0, len(entries), WINDOW))
    return symbol in chain.levels[1].contexts or any(symbol in some for some in targets)


def chain_slices(chain: Chain) -> Iterator[Listed]:
    """What `to_listed` gives, in slabs."""
    size, levels = chain.num_targets, [level for level in chain.levels if len(level.entries)]
    words = torch.arange(size + 1, device=levels[0].entries.device)  # `<s>` is the last
    probs = chain.probs([words * 0], words % size).masked_fill_(words == size, 0)
    backoffs = torch.ones_like(probs)
    for above in levels[1:2]:
        backoffs[above.contexts.where(above.contexts != BOUNDARY, size)] = above.backoffs.double()
    yield Listed(words.int()[:, None], probs.log10(), backoffs.log10_())
    keys = words
    for depth, level in enumerate(levels[1:], start=1):
        probs = yield from _order(levels[: depth + 2], depth, keys, probs)
        keys = level.entries


def _order(
    levels: list[Level], depth: int, keys: Tensor, lower: Tensor
) -> Generator[Listed, None, Tensor]:
    """Yield the n-grams of the level at `depth`, and return each entry's probability (E,) float32.

    `keys` and `lower` are the entries of the level below, and their probabilities.
    """
    level, above, size = levels[depth], levels[depth + 1 :], levels[1].num_symbols
    device, length = keys.device, len(level.entries) + sum(len(at.contexts) for at in above)
    slabs = Slabs.that_fit(length, BYTES_PER_ROW + BYTES_PER_WORD * (depth + 1), device)
    found = Scratch(device).column(torch.float32)

    def entries(rows: slice) -> Tensor:
        nodes, words = divided(read(level.entries, rows), size)
        span = slice(int(nodes[0]), int(nodes[-1]) + 1)
        nodes, contexts = nodes.sub_(span.start), read(level.contexts, span)
        parents = divided(contexts, size)[0].index_select(0, nodes)
        probs = _values(keys, lower, parents.mul_(size).add_(words)).double()
        probs.mul_(read(level.backoffs, span).index_select(0, nodes)).add_(read(level.terms, rows))
        history = (c.index_select(0, nodes) for c in _symbols(levels[:depth], contexts, size))
        return torch.stack([*history, words.int(), probs.float().view(torch.int32)], dim=1)

    def contexts(rows: slice) -> Tensor:
        """The weight is negated, which marks the row as a context."""
        weights = read(above[0].backoffs, rows).neg().view(torch.int32)
        symbols = _symbols(levels[:-1], read(above[0].contexts, rows), size)
        return torch.stack([*symbols, weights], dim=1)

    def kept(rows: Tensor) -> Tensor:
        found.append(rows[: len(rows) * len(above), -1].view(torch.float32))
        return rows

    totals = torch.zeros(size + 1, dtype=torch.long, device=device)
    for rows in spans(0, len(level.contexts), WINDOW):
        oldest = _symbols(levels[:1], read(level.contexts, rows), size)[0]
        totals += oldest.bincount(minlength=size + 1)
    batches = chained(
        map(kept, slabs.map(entries, spans(0, len(level.entries), slabs.rows // 2 + 1))),
        slabs.map(contexts, spans(0, length - len(level.entries), slabs.rows // 2 + 1)),
    )
    # Entries with the same older words are in the order of their last two words already.
    columns = depth + 1 if above else max(depth - 1, 1)
    in_slabs = slabs.cut(batches, totals, depth + 1)
    yield from slabs.map(lambda rows: _listed(rows, columns, size), in_slabs)
    return found.finish()


def _symbols(below: list[Level], contexts: Tensor, size: int) -> list[Tensor]:
    """The columns (C,) int32 of some contexts' words, oldest first, with `size` for `<s>`."""
    columns = []
    for level in reversed(below):
        parents, symbols = divided(contexts, size)
        columns.append(symbols.int())
        if level is not below[0]:
            span = slice(int(parents[0]), int(parents[-1]) + 1)
            contexts = _within(level.contexts, span, parents)
    columns[0].masked_fill_(columns[0] == BOUNDARY, size)
    return columns


def _within(table: Tensor, span: slice, index: Tensor) -> Tensor:
    """`table[index]`, for indices that lie in `span`. Only cutoffs can make that long."""
    if span.stop - span.start > WINDOW:
        return take(table, index, 0)
    return read(table, span).index_select(0, index - span.start)


def _values(table: Tensor, values: Tensor, keys: Tensor) -> Tensor:
    """The value of each of `keys`, all of which are in `table`."""
    from clustlm.compiled.kernel import find_all

    span = slice(rank(table, int(keys.min())), rank(table, int(keys.max())) + 1)
    if table.device.type != "cpu" or span.stop - span.start > WINDOW:
        return take(values, lookup(table, keys), 0)
    # Writing imports numba anyway, and its search is several times faster than torch's.
    index = torch.from_numpy(find_all(read(table, span).numpy(), keys.numpy()))
    return read(values, span).index_select(0, index)


def _listed(rows: Tensor, columns: int, size: int) -> Listed:
    """Sort a slab by its first `columns`. A context's row then follows that of the same n-gram."""
    first = rows[:, 0] - rows[:, 0].min()
    others = ((rows[:, column], size) for column in range(1, columns))
    order = sort_keys(row_keys([(first, int(first.max()) + 1), *others]))[1]
    bits = rows[:, -1].index_select(0, order)
    at = (bits >= 0).nonzero()[:, 0]
    values, symbols = bits.view(torch.float32), rows_at(rows, order.index_select(0, at))
    following = torch.cat([values[1:], values.new_ones(1)]).index_select(0, at)
    backoffs = following.neg().where(following.signbit(), 1)
    probs = values.index_select(0, at)
    return Listed(symbols[:, :-1], probs.double().log10_(), backoffs.double().log10_())
