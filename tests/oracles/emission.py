"""P(word | class), from the training text alone."""

from collections import Counter


def emissions(sentences, classes_of):
    """{word: {class: P(word | class)}}, given P(class | word) as {word: {class: probability}}.

    Each count is discounted by n1 / (n1 + 2 n2), and all words share what that frees.
    """
    counts = Counter(word for sentence in sentences for word in [*sentence, "</s>"])
    n = Counter(counts.values())
    discount = min(max(n[1] / max(n[1] + 2 * n[2], 1), 0.1), 0.9)
    freed = discount * len(counts) / len(classes_of)
    joint = {
        word: {c: p * (max(counts[word] - discount, 0) + freed) for c, p in own.items()}
        for word, own in classes_of.items()
    }
    totals = Counter()
    for own in joint.values():
        totals.update(own)
    return {word: {c: p / totals[c] for c, p in own.items()} for word, own in joint.items()}


def emission_by_id(sentences, partition):
    """The same with one class a word, as a list in the order of the vocabulary."""
    pairs = zip(partition.vocabulary.words, partition.class_of.tolist(), strict=True)
    found = emissions(sentences, {word: {c: 1} for word, c in pairs})
    return [p for own in found.values() for p in own.values()]
