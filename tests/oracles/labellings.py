"""Several classes a word, by enumeration."""

from itertools import product
from math import prod


def classes_by_word(membership, values):
    """{word: {class name: value}}, from one value for each entry."""
    offsets, classes, values = (
        t.tolist() for t in (membership.offsets, membership.classes, values)
    )
    return {
        word: {membership.names[classes[e]]: values[e] for e in range(offsets[i], offsets[i + 1])}
        for i, word in enumerate(membership.vocabulary.words)
    }


def every_q(sentence, emissions, transition):
    """Q of Smaïli et al. (1999), Section 2, for every labelling of the words."""
    words = [*sentence, "</s>"]
    return {
        labels[:-1]: prod(
            transition(before, c) * emissions[word][c]
            for before, c, word in zip(("</s>", *labels), labels, words, strict=False)
        )
        for labels in product(*(emissions[word] for word in words))
    }


def averaged(history, weights, prob):
    """The mean of prob(classes) over all classes of the words of `history`, by P(C | word)."""
    options = [{"<s>": 1} if word == "<s>" else weights[word] for word in history]
    return sum(
        prod(option[c] for option, c in zip(options, classes, strict=True)) * prob(classes)
        for classes in product(*options)
    )
