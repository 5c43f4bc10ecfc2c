"""How likely a string is as the spelling of a new word: a letter n-gram of the known words."""

from collections import Counter
from itertools import chain

from clustlm.adapters.steppers import open_stepper
from clustlm.core import BOUNDARY, END, Corpus, Vocabulary
from clustlm.lm.models.ngram import word_model

ORDER, MOST_WORDS = 4, 50_000


class SpellingModel:
    """A byte n-gram model of the spellings of `words`.

    Each word counts once, because new words look more like rare words than like common ones.
    """

    def __init__(self, words: list[bytes]) -> None:
        rows = [[*map(str, word)] for word in words[:: len(words) // MOST_WORDS + 1]]
        vocabulary = Vocabulary.from_counts({END: len(rows), **Counter(chain(*rows))})
        self._model = open_stepper(word_model(Corpus.from_sentences(rows, vocabulary), order=ORDER))
        self._ids = [self._model.index.get(str(byte), self._model.unknown) for byte in range(256)]
        self._known = {b"": (0.0, self._model.start)}

    def log_prob(self, letters: bytes, *, is_whole: bool) -> float:
        """ln P that a word starts with these bytes or, with `is_whole`, is exactly these."""
        if len(self._known) > 1 << 20:
            self._known = {b"": self._known[b""]}
        done = next(n for n in range(len(letters), -1, -1) if letters[:n] in self._known)
        total, state = self._known[letters[:done]]
        for end in range(done, len(letters)):
            log_prob, _, state = self._model.step(state, self._ids[letters[end]])
            self._known[letters[: end + 1]] = (total := total + log_prob), state
        return total + self._model.step(state, BOUNDARY)[0] if is_whole else total
