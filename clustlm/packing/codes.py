"""Packing a chain: the codes that stand for its values, without loss or rounded to 8 bits."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from clustlm.arpa.traffic import Traffic
from clustlm.arpa.trie import Trie
from clustlm.core.sparse import dense_ids, row_keys, sum_by
from clustlm.core.spelling import NEVER
from clustlm.lm.chains.chain import Chain
from clustlm.lm.chains.packed import PackedChain, PackedLevel

CODES = 256
NOISE = 2.0**-22
"""Ratios of float32 terms that are this close, relative to their size, differ by rounding alone."""
_Coded = tuple[Tensor, Tensor, Tensor]
"""The two codes (E,) of an order's n-grams, and its book."""


def lossless(chain: Chain) -> PackedChain:
    """A chain that was estimated from counts, to the precision of its float32 tables.

    A term is a discounted count over its history's total. The chain has no counts, but a term over
    its history's least term does as well: that ratio is nearly always one of a few small numbers.
    """
    trie = Trie.of_chain(chain, keep_terms=True)

    def coded() -> Iterator[_Coded]:
        ratios = trie.orders[0].probs
        for above in (*trie.orders[1:], None):
            scales = backoffs = torch.ones_like(ratios)
            if above is not None:
                backoffs, terms = above.backoffs, above.probs.where(above.probs > 0, 1)
                scales = scales.scatter_reduce(0, above.prefix, terms, "amin")
            codes, book = _by_frequency(torch.stack([ratios, backoffs, scales], dim=1).float())
            yield codes, torch.zeros_like(codes), book
            ratios = _without_noise(above.probs / scales[above.prefix]) if above else ratios

    return PackedChain(_levels(trie, coded()), False, float(chain.levels[0].backoffs))


def rounded(trie: Trie, start_log_prob: float = NEVER) -> tuple[PackedChain, float]:
    """A back-off model with 8-bit values, and the most that any token's log10 P is changed by."""
    traffic, coded, error = Traffic.by_chain_rule(trie), list[_Coded](), 0.0
    for depth, order in enumerate(trie.orders):
        codes, probs, own_error = _round(order.probs.log10(), traffic.uses[depth])
        error, second, backoffs = max(error, own_error), torch.zeros_like(codes), probs * 0
        if depth + 1 < len(trie.orders):
            weights = trie.orders[depth + 1].backoffs.log10()
            second, backoffs, own_error = _round(weights, traffic.exits[depth + 1])
            error += own_error  # a token that backs off has both errors
        used = len(torch.cat([codes, second]).bincount(minlength=1))
        coded.append((codes, second, torch.stack([probs, backoffs], dim=1)[:used]))
    return PackedChain(_levels(trie, coded), True, 0.0, start_log_prob), error


def _levels(trie: Trie, coded: Iterable[_Coded]) -> tuple[PackedLevel, ...]:
    levels, ranks = [], None
    aboves = (*trie.orders[1:], None)
    for order, above, (*codes, book) in zip(trie.orders, aboves, coded, strict=True):
        keys = torch.zeros_like(order.words) if ranks is None else ranks[order.suffix]
        siblings = order.by_history(torch.ones_like(keys))
        ranks = torch.arange(len(keys), device=keys.device)
        ranks -= (siblings.cumsum(0) - siblings)[order.prefix]
        sizes = above.by_history(torch.ones_like(above.words)) if above else torch.zeros_like(keys)
        levels.append(PackedLevel.of(keys, codes, sizes, book))
    return tuple(levels)


def _by_frequency(rows: Tensor) -> tuple[Tensor, Tensor]:
    """The code (E,) of each float32 row, and the distinct rows, the commonest first."""
    columns = (dense_ids(column.view(torch.int32).long() & 0xFFFFFFFF) for column in rows.T)
    distinct, index = dense_ids(row_keys((ids, len(values)) for values, ids in columns))
    codes = index.bincount().argsort(descending=True, stable=True).argsort()[index]
    book = rows.new_empty(len(distinct), rows.shape[1])
    book[codes] = rows
    return codes, book


def _without_noise(ratios: Tensor) -> Tensor:
    """Each ratio replaced by the commonest of those that differ from it by rounding alone."""
    bits, index = dense_ids(ratios.float().view(torch.int32).long())
    values, counts = bits.int().view(torch.float32).double(), index.bincount()
    group = (values.diff(prepend=values[:1]) > NOISE * values).cumsum(0)
    place = torch.arange(len(values), device=values.device)
    best = torch.zeros_like(place).scatter_reduce_(0, group, counts << 32 | place, "amax")
    usual = values[best[group] & 0xFFFFFFFF]
    return usual.where((usual - values).abs() <= NOISE * values, values)[index]


def _round(logs: Tensor, uses: Tensor) -> tuple[Tensor, Tensor, float]:
    """The code (E,) of each logarithm, the `CODES` values that they stand for, and the worst error.

    The cells are equally wide, and as narrow as the number of codes allows. A cell's value is the
    mean of its members, weighted by how often each `uses` is, so the errors over a text cancel out.
    The code 0 is for exactly 0, which is the back-off weight of every n-gram without successors.
    """
    logs = logs.clamp(min=-300)
    if not len(at := logs.nonzero()[:, 0]):
        return logs.long(), logs.new_zeros(CODES), 0.0
    bits, index = dense_ids(logs[at].float().view(torch.int32).long() & 0xFFFFFFFF)
    values, order = bits.int().view(torch.float32).double().sort()
    narrow, wide = 1e-9, 4.0
    for _ in range(14):
        width = (narrow * wide) ** 0.5
        fits = len((values / width).floor_().unique_consecutive()) < CODES
        narrow, wide = (narrow, width) if fits else (width, wide)
    cells = (values / wide).floor_().unique_consecutive(return_inverse=True)[1]
    codes, weights = torch.zeros_like(logs, dtype=torch.long), uses + 1e-30
    codes[at] = cells[order.argsort()][index] + 1
    means = sum_by(codes, weights * logs, CODES) / sum_by(codes, weights, CODES).clamp_(min=1e-30)
    return codes, means, float((means.float()[codes] - logs).abs().max())
