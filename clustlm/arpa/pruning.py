"""Pruning by relative entropy: Stolcke (1998)."""

import math

import torch
from torch import Tensor

from clustlm.arpa.traffic import Traffic
from clustlm.arpa.trie import LEAST_LEFT, Trie

KEPT_A_ROUND = 0.6
"""The smallest share of the n-grams that one round keeps when pruning to a size.

Each n-gram is scored as if no other were dropped, and pruning in rounds keeps that nearly true.
"""


def prune(
    trie: Trie, threshold: float | None, most: int | None, order: int, *, classic: bool = False
) -> Trie:
    """Drop the n-grams worth less than `threshold`, then the least useful until `most` are left.

    N-grams longer than `order` are dropped too. After each round all probabilities are fitted
    again, to how often the unpruned model uses each n-gram (its `Traffic`).

    `classic` is the paper's method: a single round, history probabilities by the chain rule, and no
    refitting except for the back-off weights.
    """
    if threshold is None and len(trie) <= (most or math.inf) and len(trie.orders) <= order:
        return trie
    traffic = Traffic.by_chain_rule(trie) if classic else Traffic.of(trie)
    least = -math.inf if threshold is None else math.log1p(threshold)
    while True:
        worths = worth(trie, traffic, order)
        if most is not None and len(trie) > most:
            size = most if classic else max(most, int(KEPT_A_ROUND * len(trie)))
            least = max(least, _last_dropped(worths, len(trie) - size))
        trie, traffic = _keeping(trie, traffic, [values > least for values in worths])
        trie, least = trie if classic else traffic.fitted(trie), -math.inf
        if len(trie) <= (most or math.inf):
            return trie


def prune_to(trie: Trie, traffic: Traffic, most: int) -> tuple[Trie, Traffic]:
    """One round of `prune`, which leaves at most `most` n-grams, and the traffic after it."""
    worths = worth(trie, traffic, len(trie.orders))
    least = _last_dropped(worths, max(len(trie) - most, 1))
    trie, traffic = _keeping(trie, traffic, [values > least for values in worths])
    return traffic.fitted(trie), traffic


def _last_dropped(worths: list[Tensor], dropped: int) -> float:
    return float(torch.cat(worths).kthvalue(dropped).values)


def _keeping(trie: Trie, traffic: Traffic, kept: list[Tensor]) -> tuple[Trie, Traffic]:
    return trie.only(kept), traffic.after_pruning(trie, kept)


def worth(trie: Trie, traffic: Traffic, longest: int) -> list[Tensor]:
    """For each order (E,): the rise in cross-entropy, in nats a token, if one n-gram were dropped.

    The tokens that used the n-gram would back off. Its history's back-off weight would change from
    α to α', which affects the tokens that back off already:

        D = uses ln[p / (α' p_lower)] + exits ln[α / α']

    An n-gram is worth at least as much as any longer one of which it is the prefix or suffix. A
    unigram is never dropped.
    """
    worths = [torch.full_like(trie.orders[0].probs, math.inf)]
    for depth, order in enumerate(trie.orders[1:], start=1):
        lower = trie.orders[depth - 1].probs[order.suffix]
        left = (1 - order.by_history(order.probs)).clamp_(min=LEAST_LEFT)[order.prefix]
        room = (1 - order.by_history(lower)).clamp_(min=LEAST_LEFT)[order.prefix]
        without = (left + order.probs) / (room + lower)
        worth = (order.probs / (without * lower)).log_().mul_(traffic.uses[depth])
        others = (left / room / without).log_().mul_(traffic.exits[depth][order.prefix])
        worth = worth.add_(others).nan_to_num_() if depth < longest else worth.fill_(-math.inf)
        worths.append(worth)
    for depth in reversed(range(2, len(worths))):
        for link in (trie.orders[depth].prefix, trie.orders[depth].suffix):
            worths[depth - 1].scatter_reduce_(0, link, worths[depth], "amax")
    return worths
