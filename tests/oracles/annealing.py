"""The energy of Smaïli et al. (1999), Section 5.7, and the distribution that it defines."""

from collections import Counter
from itertools import product
from math import exp, log

from tests.oracles.criteria import class_counts


def perplexity(sentences, class_of):
    """Π N(w) / N(C) · N(C' C) / N(C') over the tokens, to the power -1 / n."""
    pairs, margins = class_counts(sentences, class_of)
    counts = Counter(word for sentence in sentences for word in sentence)
    logs = []
    for sentence in sentences:
        classes = [class_of[word] for word in sentence]
        logs += [log(counts[word] / margins[class_of[word]]) for word in sentence]
        for before, after in zip([None, *classes], [*classes, None], strict=True):
            logs.append(log(pairs[before, after] / margins[before]))
    return exp(-sum(logs) / (len(sentences) + counts.total()))


def boltzmann(sentences, words, num_classes, temperature):
    """exp(-E / T) / Z for each way to give `words` classes from 1 that leaves no class empty."""
    states = product(range(1, num_classes + 1), repeat=len(words))
    weights = {
        state: exp(-perplexity(sentences, dict(zip(words, state, strict=True))) / temperature)
        for state in states
        if len(set(state)) == num_classes
    }
    return {state: weight / sum(weights.values()) for state, weight in weights.items()}
