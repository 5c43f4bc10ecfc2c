"""A toy recogniser's output."""

import string

import numpy as np

from tests.support.texts import toy_sentences

TRAIN = toy_sentences()
SAID = [" ".join(s) for s in toy_sentences(count=2, seed=5) if "thing" not in " ".join(s)]
LABELS = ["<pad>", "|", *string.ascii_lowercase]


def heard(text, seed):
    """Noisy log-probabilities, with a blank after each letter."""
    path = [i for letter in text.replace(" ", "|") + "|" for i in (LABELS.index(letter), 0)]
    logits = np.random.default_rng(seed).normal(size=(len(path), len(LABELS))) * 2
    logits[np.arange(len(path)), path] += 7
    return (logits - np.logaddexp.reduce(logits, 1, keepdims=True)).astype(np.float32)


FRAMES = [heard(text, seed) for seed, text in enumerate(SAID)]
