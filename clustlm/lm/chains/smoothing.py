"""Counts to a chain. Every method is interpolated, and is one choice of D and S in

    term(c, t) = (N(c, t) - D[N(c, t)]) / (N(c) + S(c))
    backoff(c) = (Σ_t D[N(c, t)] + S(c)) / (N(c) + S(c))

The discounts' closed forms are Chen and Goodman's (1998), from the counts of counts n1 to n4.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core.errors import log
from clustlm.core.paging import is_paged, read, spans
from clustlm.core.scratch import Scratch
from clustlm.core.sparse import WINDOW, divided, rank, sum_by, take
from clustlm.counts.contexts import ContextCounts, CountLevel
from clustlm.counts.slabs import Slabs, without_torch_threads
from clustlm.lm.chains.chain import Chain, Level
from clustlm.methods.models import SMOOTHINGS

METHODS = SMOOTHINGS
BYTES_PER_ENTRY = 200
FALLBACK = (0.5, 1.0, 1.5)
"""The discounts of KenLM's --discount_fallback."""


@dataclass(frozen=True)
class Discounts:
    """How one level gives up probability: S(c) = strength + per_target * (targets seen after c)."""

    by_count: tuple[float, float, float]
    """D for counts of 1, 2, and 3 or more."""
    strength: float = 0.0
    per_target: float = 0.0


def uses_continuation(method: str) -> bool:
    """Whether the method's lower levels count distinct contexts instead of tokens."""
    return method.endswith("kneser_ney")


def closed_form(counts: ContextCounts, method: str, *, name: str | None = None) -> list[Discounts]:
    """The discounts of each level. If `name` is given, one log line tells of any fallback."""
    found = [_closed_form(level.counts, method) for level in counts.levels]
    failed = [str(i) for i, d in enumerate(found) if d is None and len(counts.levels[i].counts)]
    if failed and name:
        where = f"at context length {', '.join(failed)}"
        log.info(f"{name} model: no closed-form discounts {where}; using fixed ones.")
    fallback = FALLBACK if method == "modified_kneser_ney" else (FALLBACK[0],) * 3
    return [discounts or Discounts(fallback) for discounts in found]


def smooth(counts: ContextCounts, discounts: Sequence[Discounts]) -> Chain:
    """The chain with the given discounts at each level."""
    size, (slabs, scratch) = counts.num_targets, _room_for(counts)
    pairs = zip(counts.levels, discounts, strict=True)
    with without_torch_threads(slabs.threads > 1):
        return Chain(size, tuple(_level(*pair, size, slabs, scratch) for pair in pairs))


def cut_off(chain: Chain, counts: ContextCounts, cutoffs: Sequence[int]) -> Chain:
    """The chain without the n-grams whose raw `counts` are at most their order's cutoff.

    The probability of a dropped n-gram goes to its context's back-off weight, as in lmplz. The last
    cutoff serves all higher orders. Cutoffs never fall as the order rises, so the lower-order
    n-grams that a kept n-gram needs are kept too.
    """
    size, levels, (slabs, scratch) = chain.num_targets, [chain.levels[0]], _room_for(counts)
    number = torch.zeros_like(levels[0].contexts)  # new index of each context one level below
    for depth, (level, raw) in enumerate(zip(chain.levels[1:], counts.levels[1:], strict=True), 1):
        contexts, entries, numbers = (scratch.column(torch.long) for _ in range(3))
        terms, backoffs = (scratch.column(torch.float32) for _ in range(2))
        for rows, nodes in _whole_contexts(raw, size, slabs.rows):
            kept = read(raw.counts, rows) > cutoffs[min(depth, len(cutoffs) - 1)]
            context, targets = divided(read(level.entries, rows) - nodes.start * size, size)
            old_terms, length = read(level.terms, rows), nodes.stop - nodes.start
            freed = sum_by(context, old_terms.double() * ~kept, length)
            is_used = sum_by(context, kept.long(), length) > 0
            numbers.append(index := is_used.cumsum(0) + (len(contexts) - 1))
            parents, symbols = divided(read(level.contexts, nodes)[is_used], level.num_symbols)
            contexts.append(take(number, parents, 0) * level.num_symbols + symbols)
            backoffs.append((read(level.backoffs, nodes) + freed)[is_used])
            entries.append((index[context] * size + targets)[kept])
            terms.append(old_terms[kept])
        columns = (column.finish() for column in (contexts, entries, terms, backoffs))
        levels.append(Level(level.num_symbols, *columns))
        number = numbers.finish()
    return Chain(size, tuple(levels))


def _closed_form(counts: Tensor, method: str) -> Discounts | None:
    if method == "witten_bell":
        return Discounts((0.0, 0.0, 0.0), per_target=1.0)
    parts = spans(0, len(counts), WINDOW if is_paged(counts) else len(counts) + 1)
    tallies = (read(counts, rows).clamp(max=5).byte().bincount(minlength=6) for rows in parts)
    n = sum(tallies, counts.new_zeros(6, dtype=torch.long)).tolist()
    if not n[1] or not n[2]:
        return None
    y = n[1] / (n[1] + 2 * n[2])
    if method != "modified_kneser_ney":
        return Discounts((y, y, y))
    if not n[3]:
        return None
    d1, d2, d3 = (k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))
    return Discounts((d1, d2, d3)) if min(d1, d2, d3) > 0 else None


def _level(
    level: CountLevel, discounts: Discounts, num_targets: int, slabs: Slabs, scratch: Scratch
) -> Level:
    """Smooth one level, a slab at a time."""
    by_count = torch.tensor((0.0, *discounts.by_count), dtype=torch.float64, device=slabs.device)

    def smoothed(slab: tuple[slice, slice]) -> tuple[Tensor, Tensor]:
        (rows, nodes), size = slab, slab[1].stop - slab[1].start
        context = divided(read(level.entries, rows), num_targets)[0].sub_(nodes.start)
        n = read(level.counts, rows)
        kept = by_count.index_select(0, n.clamp(0, 3).long()).neg_().add_(n)
        totals = sum_by(context, n.double().add_(discounts.per_target), size)
        totals += discounts.strength
        weights = 1 - sum_by(context, kept, size) / totals
        return kept.div_(totals.index_select(0, context)).float(), weights.float()

    terms, backoffs = scratch.column(torch.float32), scratch.column(torch.float32)
    for some_terms, weights in slabs.map(smoothed, _whole_contexts(level, num_targets, slabs.rows)):
        terms.append(some_terms)
        backoffs.append(weights)
    columns = level.contexts, level.entries, terms.finish(), backoffs.finish()
    return Level(level.num_symbols, *columns)


def _room_for(counts: ContextCounts) -> tuple[Slabs, Scratch]:
    """How to go through the counts, and where to put results. Those go where the counts are."""
    device, rows = counts.levels[0].entries.device, max(len(at.entries) for at in counts.levels)
    spare = None if any(is_paged(level.entries) for level in counts.levels) else math.inf
    return Slabs.that_fit(rows, BYTES_PER_ENTRY, device), Scratch(device, spare)


def _whole_contexts(level: CountLevel, size: int, rows: int) -> Iterator[tuple[slice, slice]]:
    """Runs of about `rows` entries, each with the run of contexts that they belong to."""
    start = first = 0
    while first < len(level.contexts):
        end, last = len(level.entries), len(level.contexts)
        if start + rows < end:
            following = level.entries[start + rows - 1 :][:size]
            last = int(following[0]) // size + 1
            end = start + rows - 1 + rank(following, last * size)
        yield slice(start, end), slice(first, last)
        start, first = end, last
