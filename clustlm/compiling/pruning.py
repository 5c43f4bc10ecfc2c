"""Pruning by relative entropy: Stolcke (1998)."""

import math

import torch
from torch import Tensor

from clustlm.compiling.traffic import Traffic
from clustlm.compiling.trie import LEAST_LEFT, Trie

KEPT_A_ROUND = 0.6
"""Each n-gram is judged as if no other were dropped. Rounds keep that close to the truth."""


def prune(
    trie: Trie, threshold: float | None, most: int | None, order: int, *, classic: bool = False
) -> Trie:
    """Drop the n-grams worth less than `threshold`, then the least useful until `most` are left.

    Those longer than `order` go too. After each round all probabilities are fitted again, to the
    traffic of the unpruned model.

    `classic` is the paper's method: one round, its history weights, and only new back-off weights.
    """
    if threshold is None and len(trie) <= (most or math.inf) and len(trie.orders) <= order:
        return trie
    traffic = Traffic.by_chain_rule(trie) if classic else Traffic.of(trie)
    least = -math.inf if threshold is None else math.log1p(threshold)
    while True:
        worths = worth(trie, traffic, order)
        if most is not None and len(trie) > most:
            size = most if classic else max(most, int(KEPT_A_ROUND * len(trie)))
            least = max(least, float(torch.cat(worths).kthvalue(len(trie) - size).values))
        kept = [values > least for values in worths]
        traffic, trie = traffic.after_pruning(trie, kept), trie.only(kept)
        trie, least = trie if classic else traffic.fitted(trie), -math.inf
        if len(trie) <= (most or math.inf):
            return trie


def worth(trie: Trie, traffic: Traffic, longest: int) -> list[Tensor]:
    """For each order (E,): the rise in cross-entropy, in nats a token, if one n-gram were dropped.

    Its own tokens would back off, and its history's weight α would change for the others that do:

        D = uses ln[p / (α' p_lower)] + exits ln[α / α']

    An n-gram is worth as much as any longer one that needs it, and a unigram is never dropped.
    """
    worths = [torch.full_like(trie.orders[0].probs, math.inf)]
    for depth, order in enumerate(trie.orders[1:], start=1):
        lower = trie.orders[depth - 1].probs[order.suffix]
        left = (1 - order.by_history(order.probs)).clamp_(min=LEAST_LEFT)[order.prefix]
        room = (1 - order.by_history(lower)).clamp_(min=LEAST_LEFT)[order.prefix]
        without = (left + order.probs) / (room + lower)
        own = (order.probs / (without * lower)).log_().mul_(traffic.uses[depth])
        others = (left / room / without).log_().mul_(traffic.exits[depth][order.prefix])
        worths.append(own.add_(others).nan_to_num_() if depth < longest else own.fill_(-math.inf))
    for depth in reversed(range(2, len(worths))):
        for link in (trie.orders[depth].prefix, trie.orders[depth].suffix):
            worths[depth - 1].scatter_reduce_(0, link, worths[depth], "amax")
    return worths
