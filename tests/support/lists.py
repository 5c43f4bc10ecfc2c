"""The N-best lists of a make-believe recogniser, on the toy text."""

import random

from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from tests.support.texts import toy_documents, toy_sentences


def toy_lists(seed=1, noise=0):
    """Lists of uneven length whose scores are loosely tied to their errors.

    `seed` chooses what was said, and `noise` the recogniser.
    """
    rng, words = random.Random(f"{seed} {noise}"), [w for s in toy_sentences(count=6) for w in s]

    def heard(said):
        text, edits = list(said), rng.randint(0, 2)
        for _ in range(edits):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 1)] = rng.choices(words, k=rng.randint(0, 1))
        return Hypothesis(" ".join(text), round(rng.gauss(-10 - edits, 1.5), 3))

    def utterance(name, said):
        hypotheses = sorted((heard(said) for _ in range(rng.randint(1, 7))), key=lambda h: -h.score)
        return Utterance(name, tuple(hypotheses), " ".join(said))

    made = (
        utterance(f"talk{d}-{s:02}", [word for word, _ in sentence])
        for d, document in enumerate(toy_documents(count=8, seed=seed))
        for s, sentence in enumerate(document)
    )
    return NBest("toy", tuple(made))
