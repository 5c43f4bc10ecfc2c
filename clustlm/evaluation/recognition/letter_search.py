"""flashlight's lexicon decoder, for the common case of a word model over an alphabet of letters.

It queries the model once per word instead of once per letter, which is about fifteen times faster.
Its own `unk_score` can produce an unknown word only from a prefix of a known word, and does not
give its spelling. So the words that greedy decoding finds in an utterance are added to the lexicon
for that utterance.
"""

import math
from typing import Any

import numpy as np
from flashlight.lib.text import decoder
from numpy.typing import NDArray

from clustlm.adapters.flashlight import LM
from clustlm.compiled.stepper import Stepper
from clustlm.core import BOUNDARY
from clustlm.evaluation.recognition.label_models import Words
from clustlm.methods.evaluations import FirstPass

_LN_10, _NEVER = math.log(10), -1e9


class LetterSearch(Stepper):
    """The lexicon search. It is also the stepper that flashlight calls to score lexicon entries.

    Entry 0 is `</s>`.
    """

    def __init__(self, model: Words, keys: FirstPass) -> None:
        self.model, self.keys, self.labels = model, keys, model.labels
        self.start, self.null = model.inner.start, model.inner.null
        self._column = {text.decode(): n for n, text in enumerate(self.labels.texts)}
        self._trie = decoder.Trie(len(self.labels.names), self._column[" "])
        self._entries, self._heard, self._added = [b""], set[bytes](), set[bytes]()
        for letters, (word, *_) in model.spelled.items():
            self._insert(letters, model.log_shares[word])
        self._trie.smear(decoder.SmearingMode.MAX)

    def labels_of(self, frames: NDArray) -> list[int]:
        """The labels of the best transcript."""
        self._guide(is_open=False)
        heard = self.labels.spell(frames.argmax(1)).encode().split()
        self._heard = {letters for letters in heard if letters not in self.model.spelled}
        for letters in sorted(self._heard - self._added):
            self._insert(letters, 0)
        self._added |= self._heard
        self._guide(is_open=True)
        # The decoder ends a word only at a space. So append a frame in which a space or a blank
        # costs nothing, to let the last word end.
        space, blank, last = self._column[" "], self.labels.blank, np.full_like(frames[:1], _NEVER)
        last[0, [space, blank]] = 0
        frames = np.concatenate([frames, last])
        beams = self.keys.beam, min(frames.shape[1], self.keys.beam), self.keys.beam_threshold
        weights = self._weight * _LN_10, 0.0, -math.inf, 0.0  # the adapter gives log10
        options = decoder.LexiconDecoderOptions(*beams, *weights, False, decoder.CriterionType.CTC)
        lm = LM(self, None)
        search = decoder.LexiconDecoder(options, self._trie, lm, space, blank, -1, [], False)
        best = search.decode(frames.ctypes.data, *frames.shape)[0]
        return [n for entry in best.words if entry > 0 for n in self._path(self._entries[entry])]

    @property
    def _weight(self) -> float:
        """The LM weight, by which flashlight multiplies both look-ahead and model scores."""
        return max(self.model.lm_weight, 1e-6)

    def step(self, state: Any, entry: int) -> tuple[float, int, Any]:
        """See `Stepper.step`."""
        if entry == BOUNDARY:
            return self.model.inner.step(state, BOUNDARY)
        if (letters := self._entries[entry]) in self._added and letters not in self._heard:
            return _NEVER / self._weight, 1, state
        score, state, _ = self.model.word(state, letters)
        return score / self._weight, 1, state

    def _path(self, letters: bytes) -> list[int]:
        return [*map(self._column.__getitem__, letters.decode() + " ")]

    def _insert(self, letters: bytes, guide: float) -> None:
        self._trie.insert(self._path(letters), len(self._entries), guide / _LN_10)
        self._entries.append(letters)

    def _guide(self, *, is_open: bool) -> None:
        """Set the look-ahead scores of the trie nodes that only the unknown words in `_heard` use.

        With `is_open` they get the model's estimate, and otherwise a score that blocks them.
        """
        for text in map(bytes.decode, self._heard):
            for start in (text[: end + 1].encode() for end in range(len(text))):
                if start not in self.model.guides:
                    score = self.model.guide(start) / self._weight / _LN_10 if is_open else _NEVER
                    self._trie.search(self._path(start)[:-1]).max_score = score
