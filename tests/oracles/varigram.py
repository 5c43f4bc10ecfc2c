"""Yuan's tree of histories with dicts. A history is in reading order; 0 is the boundary."""

import math
from collections import Counter, defaultdict


def followers(sentences):
    """For every history of any length, what came after it."""
    after = defaultdict(Counter)
    for sentence in sentences:
        padded = (0, *sentence, 0)
        for end in range(1, len(padded)):
            for start in range(end + 1):
                after[padded[start:end]][padded[end]] += 1
    return dict(after)


def difference(after, history, discount):
    """Eq. 7."""
    longer, shorter = after[history], after[history[1:]]
    return sum(
        (n - discount) * abs(math.log(n / longer.total()) - math.log(shorter[c] / shorter.total()))
        for c, n in longer.items()
    )


def grow(after, threshold, discount):
    """Steps 1 to 5: the histories that stay."""
    tree, leaves = set(), {()}
    while leaves:
        tree |= leaves
        grown = {history for history in after if history and history[1:] in leaves}
        leaves = {h for h in grown if difference(after, h, discount) >= threshold}
    return tree


def kneser_ney_counts(after, tree):
    """Each event counts in its longest history, and each pair once more in the next shorter one."""
    counts = {history: Counter(after[history]) for history in tree}
    for history in tree - {()}:
        for c, n in after[history].items():
            counts[history[1:]][c] += 1 - n
    return counts


def witten_bell(after, tree, history, c, size):
    """P(c | the longest end of `history` that is in the tree)."""
    lower = witten_bell(after, tree, history[1:], c, size) if history else 1 / size
    if history not in tree:
        return lower
    seen = after[history]
    return (seen[c] + len(seen) * lower) / (seen.total() + len(seen))
