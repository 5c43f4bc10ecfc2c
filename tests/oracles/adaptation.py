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
    """Weights after `steps` from equal ones. A row is each model's probability, and if it is on."""
    weights = [1 / len(prior)] * len(prior) if steps else prior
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


def cache_rows(tokens, distances, size):
    """A word cache's distribution before each token of a document; None where it is off."""
    seen = events(tokens, distances)
    found = (cache_counts(seen[:i], context) for i, (context, _) in enumerate(seen))
    return [[c[word] / c.total() for word in range(size)] if c else None for c in found]


def semantic_rows(unigram_cache, class_of, emission):
    """Eq. 1, from the rows of the unigram cache."""

    def row(shares):
        classes = Counter()
        for word, share in enumerate(shares):
            classes[class_of[word]] += share
        return [classes[s] * p for s, p in zip(class_of, emission, strict=True)]

    return [shares and row(shares) for shares in unigram_cache]


def interpolated_rows(tokens, components, prior, interval, window, steps, strength):
    """Eq. 4 before each token of a document. Each component is a list of rows, as is the result."""
    history, rows = [], []
    for i, (word, parts) in enumerate(zip(tokens, zip(*components, strict=True), strict=True)):
        if i % interval == 0:
            weights = em(prior, history[-window:] if window else history, steps, strength)
        used = [(weight, part) for weight, part in zip(weights, parts, strict=True) if part]
        total = sum(weight for weight, _ in used)
        rows.append([sum(w * part[v] for w, part in used) / total for v in range(len(parts[0]))])
        history.append(([part[word] if part else 0 for part in parts], [bool(p) for p in parts]))
    return rows


def mde_rows(static, adapted, unigram, exponent, interval):
    """Eq. 5 before each token of a document, with its denominator summed word by word."""
    rows = []
    for i, row in enumerate(static):
        ratios = (new / old for new, old in zip(adapted[i - i % interval], unigram, strict=True))
        scaled = [ratio**exponent * p for ratio, p in zip(ratios, row, strict=True)]
        rows.append([p / sum(scaled) for p in scaled])
    return rows
