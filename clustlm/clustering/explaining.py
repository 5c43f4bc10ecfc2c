"""Why a word is in its class: what a move would cost, and which neighbours make it cost that."""

from dataclasses import dataclass
from typing import Any

import torch

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.moves import Profiles, exact_gains
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.core import END, START, ClustlmError, Partition
from clustlm.core.sparse import sum_by
from clustlm.counts.bigrams import count_bigrams
from clustlm.data.sentences import corpus_of

RIVALS, SHOWN = 3, 5
"""How many other classes are listed, and how many words and neighbours for each."""


@dataclass(frozen=True)
class Rival:
    """A class that the word could join."""

    number: int
    words: tuple[str, ...]
    """Its commonest words."""
    cost: float
    """The fall in the text's log likelihood (Kneser and Ney's Eq. 5) if the word moved there.

    It leaves out any prior, so it may be negative for a rare word that its spelling has placed.
    """
    neighbours: tuple[tuple[str, int], ...]
    """The bigrams that speak most against the move, each with its count."""


@dataclass(frozen=True, repr=False)
class Explanation:
    """A word, its class, and the next best classes."""

    word: str
    count: int
    number: int
    words: tuple[str, ...]
    rivals: tuple[Rival, ...]

    def __repr__(self) -> str:
        lines = [f"{self.word!r} ({self.count:,} times) is in class {self.number}: {self.words}"]
        for rival in self.rivals:
            bigrams = ", ".join(f"{text!r} ({count:,})" for text, count in rival.neighbours)
            lines.append(f"  class {rival.number} would cost {rival.cost:,.1f} nats: {rival.words}")
            lines += [f"    because of {bigrams}"] if bigrams else []
        return "\n".join(lines)


def explain(classes: Partition, word: str, text: Any) -> Explanation:
    """See `Partition.explain`."""
    if word not in classes:
        raise ClustlmError(f"{word!r:.40} is not one of the classes' words. Use guess for it.")
    vocabulary = classes.vocabulary
    corpus, item = corpus_of(text, vocabulary), vocabulary.encode([vocabulary.spelling.word(word)])
    bigrams, totals = count_bigrams(corpus), corpus.tokens.bincount(minlength=len(vocabulary))
    if not (count := int(totals[item])):
        raise ClustlmError(f"The text does not hold {word!r:.40}. Give the training text.")
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, totals)
    state = Pooled(items, classes.class_of, MaximumLikelihood(), classes.num_classes)
    state.may_empty, home, members = True, classes[word], classes.members()
    targets = torch.arange(state.width, device=item.device)[None]
    gains = exact_gains(state, Profiles.of(state, item), targets)[0]
    _, neighbours, counts = items.entries(item)
    columns = state.column_of[neighbours]
    cells, profile = (
        state.table[columns].double(),
        sum_by(columns, counts, len(state.table))[columns],
    )

    def rival(number: int) -> Rival:
        # How much likelier each neighbour's class is beside the word's class than beside the rival.
        moved = (cells[:, number] + profile) / (state.sizes[number] + count)
        shares = counts * (cells[:, home] / state.sizes[home] / moved).log()
        best = shares.argsort(descending=True, stable=True)[: min(SHOWN, int((shares > 0).sum()))]
        shown = zip(map(bigram, neighbours[best].tolist()), counts[best].tolist(), strict=True)
        return Rival(
            number, tuple(members.get(number, [])[:SHOWN]), -float(gains[number]), tuple(shown)
        )

    def bigram(neighbour: int) -> str:
        is_left, other = neighbour >= len(vocabulary), vocabulary.words[neighbour % len(vocabulary)]
        return f"{START if other == END else other} {word}" if is_left else f"{word} {other}"

    order = gains.argsort(descending=True, stable=True)[: min(RIVALS, int(gains.isfinite().sum()))]
    return Explanation(
        word, count, home, tuple(members[home][:SHOWN]), (*map(rival, order.tolist()),)
    )
