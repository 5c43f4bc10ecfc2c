"""Refitting the lower-order n-grams of a converted model for their use in backing off.

A short n-gram is used after a longer history that does not list its word. The source model's
probability given only the short history is a poor estimate for that case. In a mixture of a class
trigram and a word trigram, for example, it mixes two Kneser-Ney bigrams, which count contexts and
not tokens. But the class trigram hardly ever backs off. So where the ARPA file backs off, the class
trigram's real prediction is far sharper than its own bigram.
"""

from dataclasses import replace

import torch
from torch import Tensor

from clustlm.arpa.trie import Order, Trie
from clustlm.core import ABSENT, BOUNDARY
from clustlm.core.sparse import add_at, lookup, offsets_of, sort_keys, take
from clustlm.lm.model import LanguageModel
from clustlm.scoring.sampling import Dice

TRIALS_A_USE, MOST_TRIALS = 2, 32
"""Histories sampled per expected occurrence of an n-gram in the text, and the cap per n-gram."""
PRIOR, POOLED_PRIOR = 3.0, 20.0
"""The weights, in trials, of the priors on an n-gram's ratio and on a history's pooled ratio."""
_AT_ONCE = 1 << 19


def matched(trie: Trie, model: LanguageModel, text: Tensor, memory: int, dice: Dice) -> Trie:
    """One step of iterative scaling, on histories from `text` (N,), a sample from the model.

    Each probability is multiplied by Σ P_model(w | h) / Σ P_trie(w | h), over random histories h of
    `memory` words after which the trie would use that n-gram. The unigrams stay as they are.
    """
    size, orders = len(trie.orders[0]), [*trie.orders]
    keys = [order.prefix * size + order.words for order in orders]
    # `nodes[n]` is the trie's index of the n words before each position, or -1 if unlisted.
    nodes = [torch.zeros_like(text, dtype=torch.long)]
    for table in keys[:-1]:
        nodes.append(lookup(table, nodes[-1] * size + text).roll(1))
    for depth, order in enumerate(orders[1:memory], start=1):
        histories, places = sort_keys(nodes[depth] + 1)
        offsets = offsets_of(histories, len(order.backoffs) + 1)[1:]
        first, count = offsets[order.prefix], offsets.diff()[order.prefix]
        trials = (TRIALS_A_USE * count * order.probs).clamp_(1, MOST_TRIALS).long()
        trials.masked_fill_(_starts_sentence(trie, depth) | (count == 0), 0)
        wanted, given = torch.zeros_like(order.probs), torch.zeros_like(order.probs)
        for block in torch.repeat_interleave(trials).split(_AT_ONCE):
            at = places[first[block] + (dice.uniform(len(block)) * count[block]).long()]
            weights, words = torch.ones_like(order.probs[block]), order.words[block]
            for above in range(depth + 1, len(orders)):
                is_unlisted = lookup(keys[above], nodes[above][at] * size + words) < 0
                weights *= take(trie.orders[above].backoffs, nodes[above][at], 1) * is_unlisted
            some, at, words, weights = (part[weights > 0] for part in (block, at, words, weights))
            add_at(wanted, some, model.probs_after(_histories(text, at, memory), words))
            add_at(given, some, weights)
        orders[depth] = _scaled(order, wanted / order.probs, given, trials == 1)
    return Trie(tuple(orders)).normalised()


def _scaled(order: Order, wanted: Tensor, given: Tensor, is_rare: Tensor) -> Order:
    """The order with its probabilities multiplied by about `wanted` / `given`, and normalised.

    The rare n-grams of a history are pooled to estimate one ratio. Each n-gram of that history has
    its own ratio smoothed towards the pooled one. The pooled ratio also scales the probability left
    for the words that the history does not list.
    """
    sums = [order.by_history(mass * is_rare) + POOLED_PRIOR for mass in (wanted, given)]
    pooled = sums[0] / sums[1]
    probs = order.probs * (wanted + PRIOR * pooled[order.prefix]) / (given + PRIOR)
    totals = order.by_history(probs) + pooled * (1 - order.by_history(order.probs)).clamp_(min=0)
    return replace(order, probs=probs / totals[order.prefix])


def _starts_sentence(trie: Trie, depth: int) -> Tensor:
    """A mask (E,) of one order's n-grams that start with `<s>`.

    No longer history can back off to them, so their probabilities are already exact.
    """
    first = trie.orders[depth].prefix
    for order in trie.orders[depth - 1 : 0 : -1]:
        first = order.prefix[first]
    return first == BOUNDARY


def _histories(text: Tensor, positions: Tensor, width: int) -> Tensor:
    """The words (B, width) before each position, back to the start of its sentence."""
    backs = torch.arange(1, width + 1, device=text.device)
    table = text[(positions[:, None] - backs).clamp_(min=0)]
    is_boundary = table == BOUNDARY
    return table.masked_fill_(is_boundary.cumsum(1) > is_boundary, ABSENT)
