"""Context distributions, centroids and KL distances with dense lists and loops."""

import math
from collections import Counter


def slow_profiles(sentences, words, distance, smoothed):
    """For each word, its distribution over `words` at -1, +1, -2, +2, ..., end to end."""
    offsets = [sign * step for step in range(1, distance + 1) for sign in (-1, 1)]
    seen = Counter(
        (word, offset, sentence[i + offset] if 0 <= i + offset < len(sentence) else "</s>")
        for sentence in ([*sentence, "</s>"] for sentence in sentences)
        for i, word in enumerate(sentence)
        for offset in offsets
    )
    n = Counter(seen.values())
    discount = min(max(n[1] / max(n[1] + 2 * n[2], 1), 0.1), 0.9) if smoothed else 0
    profiles = {word: [] for word, _, _ in seen}
    for offset in offsets:
        spread = Counter(other for _, at, other in seen if at == offset)
        for word, profile in profiles.items():
            counts = [seen[word, offset, other] for other in words]
            spare = discount * sum(count > 0 for count in counts)
            profile += [
                (max(count - discount, 0) + spare * spread[other] / spread.total()) / sum(counts)
                for count, other in zip(counts, words, strict=True)
            ]
    return profiles


def slow_mean(vectors, weights):
    return [
        sum(value * weight for value, weight in zip(column, weights, strict=True)) / sum(weights)
        for column in zip(*vectors, strict=True)
    ]


def slow_distance(vector, centroid, parent, floor):
    return sum(
        p * math.log(p / ((1 - floor) * own + floor * above))
        for p, own, above in zip(vector, centroid, parent, strict=True)
        if p
    )
