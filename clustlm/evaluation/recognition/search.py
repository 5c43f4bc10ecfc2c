"""flashlight's CTC beam search, set up for one of our models."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core import UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.errors import optional
from clustlm.formats.ctc import Labels
from clustlm.lm.model import frequencies
from clustlm.methods.evaluations import FirstPass

ENOUGH = 0.2
"""The least share of the model's training text that the labels must be able to spell."""


def spellings(vocabulary: Vocabulary, labels: Labels) -> dict[str, list[int]] | None:
    """The labels that spell each word, or None if the model's words are the labels."""
    counts = dict(zip(vocabulary.words[1:], vocabulary.counts[1:].tolist(), strict=True))
    counts.pop(UNKNOWN)
    total = sum(counts.values())
    if sum(counts.get(name, 0) for name in set(labels.names)) > 0.9 * total:
        return None
    if labels.separator is None:
        raise ClustlmError(
            "The recogniser's labels are subword pieces, but the model's words are not. "
            "Train the model on the same pieces, with data.tokenizer."
        )
    unusable = (labels.blank, labels.separator)
    column = {
        name: i for i, name in enumerate(labels.names) if len(name) == 1 and i not in unusable
    }
    letters = "".join(column)
    fold = str.upper if letters.isupper() else str.lower if letters.islower() else str
    words = (word for word in counts if column.keys() >= set(fold(word)))
    found = {word: [*map(column.__getitem__, fold(word)), labels.separator] for word in words}
    if sum(counts[word] for word in found) <= ENOUGH * total:
        raise ClustlmError(
            "The recogniser's labels can spell too few of the model's words. "
            "Train the model on text in the recogniser's own language and spelling."
        )
    return found


class BeamSearch:
    """The beam search. A word model uses a closed lexicon, and a model of labels uses none."""

    def __init__(self, model: Any, labels: Labels, keys: FirstPass) -> None:
        from clustlm.adapters.flashlight import LM

        self._library = optional("flashlight.lib.text.decoder", "decoder")
        self.labels, self.keys, self.lexicon = labels, keys, spellings(model.vocabulary, labels)
        self._words = list(self.lexicon or labels.names)
        dictionary = optional("flashlight.lib.text.dictionary", "decoder").Dictionary()
        for word in dict.fromkeys([*self._words, UNKNOWN]):
            dictionary.add_entry(word)
        self.lm = LM(model, dictionary)
        if self.lexicon:
            # A word's frequency guides the search until the word is complete.
            counts = frequencies(model)
            guides = (counts / counts.sum()).log10()[model.vocabulary.encode(self.lexicon).cpu()]
            self._trie = self._library.Trie(len(labels.names), labels.separator)
            for index, guide in enumerate(guides.tolist()):
                self._trie.insert(self.lexicon[self._words[index]], index, guide)
            self._trie.smear(self._library.SmearingMode.MAX)

    def decode(self, frames: NDArray, lm_weight: float, word_penalty: float) -> str:
        """The best transcript of log-probabilities (frames, labels), float32."""
        library, labels = self._library, self.labels
        shared = (self.keys.beam, min(len(labels.names), self.keys.beam), self.keys.beam_threshold)
        weight, ctc = lm_weight * math.log(10), library.CriterionType.CTC  # the LM gives log10
        if self.lexicon:
            options = library.LexiconDecoderOptions(
                *shared, weight, word_penalty, -math.inf, 0.0, False, ctc
            )
            search = library.LexiconDecoder(
                options,
                self._trie,
                self.lm,
                labels.separator,
                labels.blank,
                len(self._words),
                [],
                False,
            )
        else:
            options = library.LexiconFreeDecoderOptions(*shared, weight, 0.0, False, ctc)
            search = library.LexiconFreeDecoder(options, self.lm, labels.blank, labels.blank, [])
        best = search.decode(frames.ctypes.data, *frames.shape)[0]
        if self.lexicon:
            return " ".join(self._words[index] for index in best.words if index >= 0)
        return labels.spell(np.array(best.tokens))
