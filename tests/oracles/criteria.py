"""The clustering criteria, straight from the papers' equations."""

from collections import Counter
from math import inf, log


def class_counts(sentences, class_of):
    """N(g1, g2) and N(g), with None for the boundary's class."""
    pairs, margins = Counter(), Counter()
    for sentence in sentences:
        classes = [class_of[word] for word in sentence]
        pairs.update(zip([None, *classes], [*classes, None], strict=True))
        margins.update([*classes, None])
    return pairs, margins


def maximum_likelihood(sentences, class_of):
    """Kneser and Ney (1993), Eq. 5."""
    pairs, margins = class_counts(sentences, class_of)
    return sum(n * log(n) for n in pairs.values()) - 2 * sum(n * log(n) for n in margins.values())


def leaving_one_out(sentences, class_of, b=0.75):
    """Kneser and Ney (1993), Eq. 11."""
    pairs, margins = class_counts(sentences, class_of)
    once, seen = sum(n == 1 for n in pairs.values()), len(pairs)
    unseen = len(margins) ** 2 - seen
    return (
        sum(n * log(n - 1 - b) for n in pairs.values() if n > 1)
        + once * log((seen - 1) * b / (unseen + 1))
        - 2 * sum(n * log(n - 1) for n in margins.values() if n > 1)
    )


def one_sided(table, class_of):
    """Σ N(g, column) ln N(g, column) - Σ N(g) ln N(g), for a dense list of rows."""
    cells, margins = Counter(), Counter()
    for row, g in zip(table, class_of, strict=True):
        for column, n in enumerate(row):
            cells[g, column] += n
            margins[g] += n
    return sum(n * log(n) for n in cells.values() if n) - sum(
        n * log(n) for n in margins.values() if n
    )


def gain(oracle, text, classes, word, target, criterion):
    """What a move adds to the criterion `oracle`, or -inf if the search must not make it."""
    moved = {**classes, word: target}
    left = class_counts(text, moved)[1][classes[word]]
    too_small = left < criterion.min_class_count and not (left == 0 and criterion.finds_classes)
    if target == classes[word] or too_small:
        return -inf
    return oracle(text, moved) - oracle(text, classes)


def spelling_prior(class_of, weight, traits_of, scales, strength):
    """The words join their classes one by one, and each scores as `core/words/traits.py` says."""
    totals = Counter(trait for word in class_of for trait in enumerate(traits_of(word)))
    sizes, counts, total = Counter(), Counter(), 0.0
    for word, g in class_of.items():
        total += log(sizes[g] + 1)
        for trait, scale in zip(enumerate(traits_of(word)), scales, strict=True):
            total -= scale * log(sizes[g] + strength)
            if totals[trait] > 1:
                total += scale * log(counts[trait, g] + strength * totals[trait] / len(class_of))
            counts[trait, g] += 1
        sizes[g] += 1
    return weight * total
