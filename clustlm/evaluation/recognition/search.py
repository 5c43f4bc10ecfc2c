"""The CTC beam searches of pyctcdecode and of flashlight, each set up for a `LabelModel`."""

import logging
import math
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core import BOUNDARY, UNKNOWN
from clustlm.core.errors import MissingExtraError, optional
from clustlm.evaluation.recognition.label_models import LabelModel, Words, label_model
from clustlm.formats.alphabet import Labels
from clustlm.lm.model import LanguageModel
from clustlm.methods.evaluations import FirstPass

LEAST_LOG_PROB, MOST_LABELS = -10.0, 8
"""At each frame the search tries the `MOST_LABELS` best labels, if above `LEAST_LOG_PROB`."""
_FIRST_CODE = 0xF0000
"""pyctcdecode works on strings, so each label becomes one character of a private range."""


def choose_decoder(name: str) -> str:
    """The library that `evaluation.decoder` asks for. It must be installed."""
    if name == "auto":
        name = "flashlight" if find_spec("flashlight") else "pyctcdecode"
    if name == "flashlight":
        optional("flashlight.lib.text.decoder", "decoder")
    elif not (find_spec("pyctcdecode") and find_spec("pygtrie")):
        raise MissingExtraError(
            'The decoder is not installed. Run pip install ".[decoder]". From Python 3.13 on, or '
            "for evaluation.decoder=pyctcdecode, also run pip install --no-deps pyctcdecode."
        )
    return name


class BeamSearch:
    """Decodes with one model, under any weights."""

    def __init__(self, model: LanguageModel, labels: Labels, keys: FirstPass) -> None:
        self.labels, self.keys, self.decoder = labels, keys, choose_decoder(keys.decoder)
        self.model = label_model(model, labels, keys.unknown_penalty, keys.model_of)
        self._search = self._flashlight if self.decoder == "flashlight" else self._pyctcdecode
        is_flashlight = self.decoder == "flashlight"
        if is_flashlight and isinstance(self.model, Words) and labels.is_spaced_letters:
            from clustlm.evaluation.recognition.letter_search import LetterSearch

            self._search = LetterSearch(self.model, keys).labels_of

    def decode(self, frames: NDArray, lm_weight: float, word_penalty: float) -> str:
        """The best transcript of log-probabilities (frames, labels), float32."""
        self.model.lm_weight, self.model.word_penalty = lm_weight, word_penalty
        # Drop a frame if it and the frame before allow only the same single label, because CTC
        # would merge the two anyway.
        sure = np.where((frames > LEAST_LOG_PROB).sum(1) == 1, frames.argmax(1), -1)
        frames = frames[(sure < 0) | (np.diff(sure, prepend=-1) != 0)]
        return self.model.transcript(self._search(frames) if len(frames) else [])

    def _flashlight(self, frames: NDArray) -> list[int]:
        from flashlight.lib.text import decoder
        from flashlight.lib.text.dictionary import Dictionary

        from clustlm.adapters.flashlight import LM

        class Sifted(LM):
            def score(self, state: Any, label: int) -> tuple[Any, float]:
                return LM.score(self, state, label) if is_tried[label] else (state, -math.inf)

        lm = Sifted(self.model, Dictionary([*self.model.words[1:-1], UNKNOWN]))
        beams = self.keys.beam, min(frames.shape[1], MOST_LABELS), self.keys.beam_threshold
        weight, ctc = math.log(10), decoder.CriterionType.CTC  # the adapter gives log10
        options = decoder.LexiconFreeDecoderOptions(*beams, weight, 0.0, True, ctc)
        search = decoder.LexiconFreeDecoder(options, lm, self.labels.blank, self.labels.blank, [])
        search.decode_begin()
        for frame in _sifted(frames):
            is_tried = (frame > LEAST_LOG_PROB).tolist()
            search.decode_step(frame.ctypes.data, 1, len(frame))
        search.decode_end()
        return self.labels.collapse(np.array(search.get_all_final_hypothesis()[0].tokens))

    def _pyctcdecode(self, frames: NDArray) -> list[int]:
        logging.getLogger("pyctcdecode").setLevel(logging.ERROR)  # it would ask for kenlm
        from pyctcdecode import Alphabet, BeamSearchDecoderCTC

        names = [chr(_FIRST_CODE + label) for label in range(frames.shape[1])]
        names[self.labels.blank] = ""
        model: Any = _OneLongWord(self.model)
        search = BeamSearchDecoderCTC(Alphabet(names, is_bpe=False), model)
        try:
            beams = search.decode_beams(
                _sifted(frames), self.keys.beam, -self.keys.beam_threshold, LEAST_LOG_PROB, False
            )
        finally:
            search.cleanup()
        return [ord(label) - _FIRST_CODE for label in beams[0][0]]


def _sifted(frames: NDArray) -> NDArray:
    """The frames with all but their `MOST_LABELS` best labels made impossible."""
    place = max(frames.shape[1] - MOST_LABELS, 0)
    least = np.partition(frames, place, axis=1)[:, place, None]
    return np.where(frames < least, np.float32(-1000), frames)


class _OneLongWord:
    """A `LabelModel` with the interface of a pyctcdecode language model.

    The alphabet that we give pyctcdecode has no space. So it treats each hypothesis as one
    unfinished word, and asks for that word's score at every new label.
    """

    def __init__(self, model: LabelModel) -> None:
        self.model, self.order, self._known = model, model.order, {"": (0.0, model.start)}

    def get_start_state(self) -> None:
        return None

    def score_partial_token(self, said: str) -> float:
        if said not in self._known:
            total, state = self._known[said[:-1]]
            score, _, state = self.model.step(state, ord(said[-1]) - _FIRST_CODE + 1)
            self._known[said] = total + score, state
        return self._known[said][0]

    def score(self, _: None, said: str, is_last_word: bool) -> tuple[float, None]:
        total, state = self._known[said]
        return total + self.model.step(state, BOUNDARY)[0], None
