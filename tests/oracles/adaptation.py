"""Adaptive models the slow way: one position at a time, in plain Python."""

import math
from collections import Counter


def events(tokens, distances, label=lambda word: word):
    """(context, word) for each token of one document, with None before the sentence's `<s>`."""
    found, sentence = [], [0]
    for word in tokens:
        back = [label(sentence[-d]) if d <= len(sentence) else None for d in distances]
        found.append((tuple(back), word))
        sentence = [0] if word == 0 else [*sentence, word]
    return found


def cache_counts(earlier, context, decay=1.0, window=None, skip=None):
    """The decayed count of each word after `context` in the events `earlier`."""
    counts = Counter()
    for age, (other, word) in enumerate(reversed(earlier)):
        if other == context and word != skip and (window is None or age < window):
            counts[word] += decay**age
    return counts


def em(prior, rows, steps, strength):
    """Weights after `steps` from `prior`. A row is each model's probability, and if it is on."""
    weights = list(prior)
    for _ in range(steps):
        wins = [strength * p for p in prior]
        chances = [strength] * len(prior)
        for probs, on in rows:
            mixed = sum(w * p * o for w, p, o in zip(weights, probs, on, strict=True))
            offered = sum(w * o for w, o in zip(weights, on, strict=True))
            for i, weight in enumerate(weights):
                wins[i] += weight * probs[i] * on[i] / mixed
                chances[i] += on[i] / offered
        weights = [win / chance for win, chance in zip(wins, chances, strict=True)]
        weights = [weight / sum(weights) for weight in weights]
    return weights


def semantic_likelihood(documents, class_of):
    """Eq. 2, for documents that are lists of words."""
    words = Counter(word for document in documents for word in document)
    classes = Counter(class_of[word] for document in documents for word in document)
    total = 0.0
    for document in documents:
        here = Counter(class_of[word] for word in document)
        for word in document:
            s = class_of[word]
            total += math.log(here[s] / len(document) * words[word] / classes[s])
    return total


def domain_likelihood(documents, domain_of):
    """Eq. 3."""
    pooled = {domain: Counter() for domain in domain_of}
    for document, domain in zip(documents, domain_of, strict=True):
        pooled[domain].update(document)
    return sum(n * math.log(n / c.total()) for c in pooled.values() for n in c.values())
