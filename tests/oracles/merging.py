"""Bottom-up clustering with dicts and sets, every score worked out afresh."""

import math
from collections import Counter
from itertools import combinations, pairwise

BOUNDARY = "</s>"


def word_pairs(sentences):
    return Counter(p for words in sentences for p in pairwise([BOUNDARY, *words, BOUNDARY]))


def information(pairs, classes):
    """Tokens times the mutual information of adjacent classes. Unlisted words share a class."""
    label = {word: i for i, words in enumerate([[BOUNDARY], *classes]) for word in words}
    cells, firsts, seconds = Counter(), Counter(), Counter()
    for (v, w), n in pairs.items():
        cells[label.get(v), label.get(w)] += n
        firsts[label.get(v)] += n
        seconds[label.get(w)] += n
    total = pairs.total()
    return sum(n * math.log(n * total / firsts[i] / seconds[j]) for (i, j), n in cells.items())


def merged(classes, a, b):
    return (classes - {a, b}) | {a | b}


def best_mergers(classes, score, slack=1e-7):
    """Every set of classes that one best merge can give; several if there are ties."""
    scores = {(a, b): score(classes, a, b) for a, b in combinations(classes, 2)}
    top = max(scores.values())
    return {merged(classes, *pair) for pair, value in scores.items() if value > top - slack}


def information_after(pairs):
    return lambda classes, a, b: information(pairs, merged(classes, a, b))


def window_outcomes(pairs, words, size):
    """Every result that Brown's window can have over `words`, however ties are broken."""
    outcomes = {frozenset()}
    for count, word in enumerate(words, start=1):
        outcomes = {classes | {frozenset([word])} for classes in outcomes}
        if count > size:
            outcomes = {c for old in outcomes for c in best_mergers(old, information_after(pairs))}
    return outcomes


def is_greedy(classes, nodes, score, slack=1e-7):
    """Whether best merges alone lead from `classes` to one class through the sets in `nodes`."""
    return len(classes) == 1 or any(
        after <= nodes and is_greedy(after, nodes, score, slack)
        for after in best_mergers(classes, score, slack)
    )


def classes_of(partition):
    return frozenset(map(frozenset, partition.members().values()))


def nodes_of(tree):
    return {node for depth in range(tree.depth + 1) for node in classes_of(tree.level(depth))}
