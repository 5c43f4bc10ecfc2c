"""Counts to a chain. Every method is interpolated, and is one choice of D and S in

    term(c, t) = (N(c, t) - D[N(c, t)]) / (N(c) + S(c))
    backoff(c) = (Σ_t D[N(c, t)] + S(c)) / (N(c) + S(c))

The discounts' closed forms are Chen and Goodman's (1998), from the counts of counts n1 to n4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from clustlm.core.errors import log
from clustlm.core.sparse import sum_by
from clustlm.counts.contexts import ContextCounts, CountLevel
from clustlm.lm.chains.chain import Chain, Level
from clustlm.methods.models import SMOOTHINGS

METHODS = SMOOTHINGS
BLOCK = 1 << 17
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
    pairs = zip(counts.levels, discounts, strict=True)
    return Chain(counts.num_targets, tuple(_level(c, d, counts.num_targets) for c, d in pairs))


def cut_off(chain: Chain, counts: ContextCounts, cutoffs: Sequence[int]) -> Chain:
    """The chain without the n-grams whose raw `counts` are at most their order's cutoff.

    The probability of a dropped n-gram goes to its context's back-off weight, as in lmplz. The last
    cutoff serves all higher orders. Cutoffs never fall as the order rises, so the lower-order
    n-grams that a kept n-gram needs are kept too.
    """
    size, levels = chain.num_targets, [chain.levels[0]]
    number = torch.zeros_like(levels[0].contexts)  # new index of each context one level below
    for depth, (level, raw) in enumerate(zip(chain.levels[1:], counts.levels[1:], strict=True), 1):
        kept, context = raw.counts > cutoffs[min(depth, len(cutoffs) - 1)], level.entries // size
        freed = sum_by(context, level.terms.double() * ~kept, len(level.contexts))
        used, index = context[kept].unique_consecutive(return_inverse=True)
        old, symbols = level.contexts[used], level.num_symbols
        contexts, entries = number[old // symbols] * symbols + old % symbols, level.entries[kept]
        backoffs = (level.backoffs + freed)[used].float()
        levels.append(
            Level(symbols, contexts, index * size + entries % size, level.terms[kept], backoffs)
        )
        number = torch.zeros_like(level.contexts)
        number[used] = torch.arange(len(used), device=used.device)
    return Chain(size, tuple(levels))


def _closed_form(counts: Tensor, method: str) -> Discounts | None:
    if method == "witten_bell":
        return Discounts((0.0, 0.0, 0.0), per_target=1.0)
    n = torch.bincount(counts.clamp(max=5).byte(), minlength=6).tolist()
    if not n[1] or not n[2]:
        return None
    y = n[1] / (n[1] + 2 * n[2])
    if method != "modified_kneser_ney":
        return Discounts((y, y, y))
    if not n[3]:
        return None
    d1, d2, d3 = (k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))
    return Discounts((d1, d2, d3)) if min(d1, d2, d3) > 0 else None


def _level(level: CountLevel, discounts: Discounts, num_targets: int) -> Level:
    """Smooth one level, in blocks of whole contexts. A large model has no room to copy it all."""
    size, device = len(level.contexts), level.entries.device
    by_count = torch.tensor((0.0, *discounts.by_count), dtype=torch.float64, device=device)
    terms = torch.empty(len(level.entries), device=device, dtype=torch.float32)
    backoffs = terms.new_empty(size)
    firsts = [0, *(level.entries[BLOCK::BLOCK] // num_targets).tolist(), size]
    starts = torch.searchsorted(level.entries, level.entries.new_tensor(firsts) * num_targets)
    for (first, end), span in zip(pairwise(firsts), pairwise(starts.tolist()), strict=True):
        context, n = level.entries[slice(*span)] // num_targets - first, level.counts[slice(*span)]
        kept = by_count.index_select(0, n.clamp(0, 3).long()).neg_().add_(n)
        totals = sum_by(context, n.double().add_(discounts.per_target), end - first)
        totals += discounts.strength
        backoffs[first:end] = 1 - sum_by(context, kept, end - first) / totals
        terms[slice(*span)] = kept.div_(totals.index_select(0, context))
    return Level(level.num_symbols, level.contexts, level.entries, terms, backoffs)
