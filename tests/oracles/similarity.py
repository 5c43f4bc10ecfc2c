"""Yuan's Eq. 4 to 6, with a loop for every sum."""

import math
from collections import Counter


def similarities(pairs, side="both"):
    """Eq. 4 for every two words, from a Counter of bigrams. Negative information counts as none."""
    total, counts = pairs.total(), Counter()
    for (_, word), n in pairs.items():
        counts[word] += n

    def information(v, w):
        ratio = pairs[v, w] * total / (counts[v] * counts[w])
        return math.log(ratio) if ratio > 1 else 0

    def similarity(a, b):
        least = most = 0
        for w in counts:
            left = [(information(w, a), information(w, b))] if side != "right" else []
            right = [(information(a, w), information(b, w))] if side != "left" else []
            for both in left + right:
                least += counts[w] / total * min(both)
                most += counts[w] / total * max(both)
        return least / most if most else 0

    return {(a, b): similarity(a, b) for a in counts for b in counts}


def linkage(similarity, counts):
    """Eq. 6, as a function of two sets of words."""

    def between(one, other):
        weighted = sum(counts[a] * counts[b] * similarity[a, b] for a in one for b in other)
        return weighted / (sum(counts[a] for a in one) * sum(counts[b] for b in other))

    return between
