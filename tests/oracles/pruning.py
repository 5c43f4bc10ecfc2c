"""What a back-off model generates, and what dropping one n-gram costs, by enumeration."""

import itertools
import math

import numpy as np


def prob(table, history, word):
    """P(word | history), for a table of {n-gram: (log10 probability, log10 back-off)}."""
    if (*history, word) in table:
        return 10 ** table[*history, word][0]
    return 10 ** table.get(history, (0, 0))[1] * prob(table, history[1:], word)


def words_of(table):
    return [ngram[0] for ngram in table if len(ngram) == 1 and ngram != ("<s>",)]


def history_shares(table):
    """How often each full history occurs in the model's own endless text."""
    reach, words = max(map(len, table)) - 1, words_of(table)
    inner = [word for word in words if word != "</s>"]
    states = [("<s>", *rest) for n in range(reach) for rest in itertools.product(inner, repeat=n)]
    states += itertools.product(inner, repeat=reach)
    moves = np.zeros((len(states), len(states)))
    for (row, state), word in itertools.product(enumerate(states), words):
        after = ("<s>",) if word == "</s>" else (*state, word)[-reach:]
        moves[row, states.index(after)] += prob(table, state, word)
    return dict(zip(states, np.linalg.matrix_power(moves, 500)[0], strict=True))


def relative_entropy(table, other):
    """D(table || other) in nats a token."""
    return sum(
        share * (p := prob(table, history, word)) * math.log(p / prob(other, history, word))
        for history, share in history_shares(table).items()
        for word in words_of(table)
    )


def without(table, ngram):
    """The table without one n-gram of the highest order, and with its history renormalised."""
    rest, history = {key: value for key, value in table.items() if key != ngram}, ngram[:-1]
    listed = [key[-1] for key in rest if key[:-1] == history]
    left = 1 - sum(prob(rest, history, word) for word in listed)
    room = 1 - sum(prob(rest, history[1:], word) for word in listed)
    return rest | {history: (rest[history][0], math.log10(left / room))}
