"""An exponential class model written out with dictionaries, one token at a time."""

import math
from collections import Counter

import numpy as np


def contexts_of(history, templates):
    """What each template reads from a history that is newest first and ends with <s>, as 0."""
    for number, template in enumerate(templates):
        if all(distance <= len(history) for _, distance in template):
            yield number, tuple(symbols[history[distance - 1]] for symbols, distance in template)


def events_of(tokens):
    """Each token with its history."""
    history = [0]
    for token in tokens:
        yield history, token
        history = [token, *history] if token else [0]


class Factor:
    """P(outcome | group, history), with a weight for each outcome that a context has had."""

    def __init__(self, tokens, templates, group_of, outcome_of):
        self.templates, self.group_of, self.outcome_of = templates, group_of, outcome_of
        self.sizes = Counter(group for group, _ in set(zip(group_of, outcome_of, strict=True)))
        features = {((0, ()), group, y) for group, size in self.sizes.items() for y in range(size)}
        for history, word in events_of(tokens):
            own = contexts_of(history, templates)
            features |= {(context, group_of[word], outcome_of[word]) for context in own}
        self.index = {feature: number for number, feature in enumerate(sorted(features))}

    def loss(self, weights, tokens):
        """-ln P of the text, and its gradient."""
        loss, gradient = 0.0, np.zeros(len(weights))
        for history, word in events_of(tokens):
            group, contexts = self.group_of[word], [*contexts_of(history, self.templates)]
            active = [
                [self.index[c, group, y] for c in contexts if (c, group, y) in self.index]
                for y in range(self.sizes[group])
            ]
            powers = [math.exp(sum(weights[i] for i in own)) for own in active]
            loss -= math.log(powers[self.outcome_of[word]] / sum(powers))
            for y, own in enumerate(active):
                gradient[own] += powers[y] / sum(powers) - (y == self.outcome_of[word])
        return loss, gradient


def recency(history, class_of, kind, counts):
    """The decayed count of each word in a history, for one row of `RECENCY`."""
    context, length, is_rare, furthest = kind
    found = Counter()
    for distance, word in enumerate(history, start=1):
        is_same = True
        for item in context.split():
            symbol, back = (lambda w: w) if item[0] == "w" else class_of.__getitem__, int(item[2])
            older = history[distance + back - 1 : distance + back]
            is_same = is_same and bool(older) and symbol(older[0]) == symbol(history[back - 1])
        if is_same and distance < (furthest or math.inf):
            found[word] += math.exp(-distance / length) / (1 + is_rare * max(counts[word], 1) / 200)
    return found
