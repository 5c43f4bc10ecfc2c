"""Fitting the shorter n-grams of a back-off model to what a model predicts after longer histories.

A short n-gram is used after longer histories that do not list its word. What the model gives after
the short history alone is a poor guess of that. In a class + word trigram it is a mixture of two
Kneser-Ney bigrams, which count contexts and not tokens. But the class trigram hardly ever backs
off, so what it gives to a word that the file lacks there is far sharper than its own bigram.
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
"""An n-gram is tried after this many histories for each time that the drawn text should hold it."""
PRIOR, POOLED_PRIOR = 3.0, 20.0
"""How many trials the prior of an n-gram's ratio is worth, and that of a history's."""
_AT_ONCE = 1 << 19


def matched(trie: Trie, model: LanguageModel, text: Tensor, memory: int, dice: Dice) -> Trie:
    """One step of iterative scaling, on histories from the `text` (N,) that the model has drawn.

    Each probability is multiplied by Σ P_model(w | h) / Σ P_trie(w | h), over random histories h of
    `memory` words after which the trie would use that n-gram. The unigrams stay as they are.
    """
    size, orders = len(trie.orders[0]), [*trie.orders]
    keys = [order.prefix * size + order.words for order in orders]
    # `nodes[n]` numbers the n words before each position, as an n-gram of the trie, or is -1.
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
            some, at, words, weights = (own[weights > 0] for own in (block, at, words, weights))
            add_at(wanted, some, model.probs_after(_histories(text, at, memory), words))
            add_at(given, some, weights)
        orders[depth] = _scaled(order, wanted / order.probs, given, trials == 1)
    return Trie(tuple(orders)).normalised()


def _scaled(order: Order, wanted: Tensor, given: Tensor, is_rare: Tensor) -> Order:
    """The order with its probabilities multiplied by about `wanted` / `given`, and normalised.

    The rare n-grams of a history share one ratio. It is the prior of each of its n-grams, and also
    serves the words that it does not list.
    """
    sums = [order.by_history(own * is_rare) + POOLED_PRIOR for own in (wanted, given)]
    pooled = sums[0] / sums[1]
    probs = order.probs * (wanted + PRIOR * pooled[order.prefix]) / (given + PRIOR)
    totals = order.by_history(probs) + pooled * (1 - order.by_history(order.probs)).clamp_(min=0)
    return replace(order, probs=probs / totals[order.prefix])


def _starts_sentence(trie: Trie, depth: int) -> Tensor:
    """(E,): the n-grams of one order that start with `<s>`. Their probabilities are exact."""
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
