"""A stand-in for the `kenlm` module, which takes any clustlm model.

As in `kenlm`, scores are log10, words are split at ASCII spaces and matched byte for byte, and a
word that the model lacks is scored as `<unk>`. docs/decoding.md lists what pyctcdecode relies on.
"""

import math
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, total_ordering
from pathlib import Path
from typing import Any, NamedTuple

from clustlm.adapters.steppers import open_stepper
from clustlm.compiled.stepper import Stepper
from clustlm.core.errors import ClustlmError, log, optional
from clustlm.core.spelling import BOUNDARY, END, EXACT, START, are_pieces
from clustlm.formats.alphabet import Labels
from clustlm.opening import open_file
from clustlm.text.encodings import LenientDecoder
from clustlm.text.paths import find_one

_LOG10_E = 1 / math.log(10)

SHIM = os.path.join(os.path.dirname(__file__), "shim")
"""The folder to put on the Python path so that `import kenlm` imports this module."""


def install() -> None:
    """Make `import kenlm` import this module, in this process and in its child processes."""
    if SHIM not in sys.path:
        sys.path.insert(0, SHIM)
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [SHIM, os.getenv("PYTHONPATH")]))
    sys.modules["kenlm"] = sys.modules[__name__]
    for name in ("pyctcdecode.decoder", "pyctcdecode.language_model"):
        if name in sys.modules:
            sys.modules[name].kenlm = sys.modules[__name__]  # type: ignore[attr-defined]


@total_ordering
class State:
    """A mutable state that a `Model` writes into, as in KenLM. A new one has no context."""

    __slots__ = ("_stepper", "_value")

    def __init__(self) -> None:
        self._stepper: Stepper | None = None
        self._value: Any = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._key() == other._key()

    def __lt__(self, other: "State") -> bool:
        return self._key() < other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __deepcopy__(self, _: Any = None) -> "State":
        twin = State()
        twin._stepper, twin._value = self._stepper, self._value
        return twin

    __copy__ = __deepcopy__

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled state can be compared with others of its pickle, but no model continues it."""
        return (_pickled_state, (self._key(),)) if self._stepper else (State, ())

    def _key(self) -> tuple[Any, ...]:
        return (id(self._stepper), self._stepper.key(self._value)) if self._stepper else ()


class _Elsewhere(Stepper):
    """The owner of states that were pickled. Each of them is only its key."""

    def key(self, state: Any) -> Any:
        return state


_ELSEWHERE = _Elsewhere()


def _pickled_state(key: Any) -> State:
    state = State()
    state._stepper, state._value = _ELSEWHERE, key
    return state


class FullScoreReturn(NamedTuple):
    """One word's score."""

    log_prob: float
    ngram_length: int
    oov: bool


class LoadMethod:
    """The values of `Config.load_method`."""

    LAZY, POPULATE_OR_LAZY, POPULATE_OR_READ, READ, PARALLEL_READ = range(5)


class ARPALoadComplain:
    """The values of `Config.arpa_complain`."""

    ALL, EXPENSIVE, NONE = range(3)


@dataclass
class Config:
    """KenLM's options for loading, with its defaults. They have no effect here."""

    load_method: int = LoadMethod.POPULATE_OR_READ
    show_progress: bool = True
    arpa_complain: int = ARPALoadComplain.ALL


class Model:
    """A model from `path`: any file or folder that holds one, or a model object."""

    def __init__(self, path: Any, config: Config | None = None) -> None:
        is_path = isinstance(path, str | bytes | os.PathLike)
        self._source = os.path.abspath(os.fsencode(path)) if is_path else path
        try:
            self._stepper = stepper = open_stepper(path, is_literal=True)
        except ClustlmError as error:
            raise _LoadError(str(error)) from error
        self._step, self._index, self._unknown = stepper.step, stepper.index, stepper.unknown
        self.order, self._encoding = stepper.order, "utf-8"
        if is_path:
            self._encoding = LenientDecoder.read_as.get(find_one(os.fsdecode(path)), "utf-8")
        self.feed, self.reset = stepper.feed, stepper.reset

    @cached_property
    def path(self) -> bytes:
        """The path of a single file that holds the model, for pyctcdecode to copy.

        A model that came from a folder or from memory is written to a temporary file.
        """
        source = self._source
        if isinstance(source, bytes) and os.path.isfile(source):
            return source
        from clustlm.formats.saved import write_model
        from clustlm.scoring.scorer import Scorer

        model = open_file(os.fsdecode(source)).model() if isinstance(source, bytes) else source
        self._folder = tempfile.TemporaryDirectory()
        path = Path(self._folder.name, "lm.bin")
        write_model(path, model.model if isinstance(model, Scorer) else model)
        return os.fsencode(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._source,)

    def __repr__(self) -> str:
        source = self._source
        return f"<Model from {os.path.basename(source) if isinstance(source, bytes) else source!r}>"

    def __contains__(self, word: str | bytes) -> bool:
        word = word if isinstance(word, str) else self._text(word)
        return self._index.get(word, self._unknown) != self._unknown or word == START

    @property
    def words(self) -> Sequence[str]:
        """The words that the model knows, for pyctcdecode's `unigrams`. KenLM has no such list."""
        return [word for word in self._stepper.words[1:] if word in self]

    def BeginSentenceWrite(self, state: State) -> None:
        """Set `state` to the one after `<s>`."""
        self._write(state, self._stepper.start)

    def NullContextWrite(self, state: State) -> None:
        """Set `state` to the one with no context."""
        self._write(state, self._stepper.null)

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        """log10 P(word | in_state). The state after the word is written to `out_state`."""
        number = self._index.get(word)
        # This is a decoder's inner loop, so the common case is inlined for speed.
        if number and type(in_state) is State is type(out_state):  # noqa: SIM102
            if in_state._stepper is self._stepper:
                log_prob, _, out_state._value = self._step(in_state._value, number)
                out_state._stepper = self._stepper
                return log_prob * _LOG10_E
        return self.BaseFullScore(in_state, word, out_state)[0]

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        """`BaseScore`, with the length of the n-gram found and whether the word is unknown."""
        if (owner := _ours(in_state)._stepper) not in (None, self._stepper):
            raise ClustlmError("This state is another model's. Start from BeginSentenceWrite.")
        state = in_state._value if owner else self._stepper.null
        log_prob, length, is_unknown, state = self._score(state, self._text(word))
        self._write(out_state, state)
        return FullScoreReturn(log_prob, length, is_unknown)

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """For each word: log10 P, the length of the n-gram found, and whether it is unknown."""
        state = self._stepper.start if bos else self._stepper.null
        for word in EXACT.split(self._text(sentence)) + [END] * bool(eos):
            log_prob, length, is_unknown, state = self._score(state, word)
            yield log_prob, length, is_unknown

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """log10 P(sentence </s> | <s>). `bos` and `eos` say whether the markers are used."""
        total = self._stepper.score_line(self._text(sentence), bos, eos)
        if not math.isnan(total):
            return total * _LOG10_E
        return math.fsum(log_prob for log_prob, _, _ in self.full_scores(sentence, bos, eos))

    def perplexity(self, sentence: str | bytes) -> float:
        """The perplexity of one sentence, with its `</s>` and any unknown words."""
        return 10 ** (-self.score(sentence) / (len(EXACT.split(self._text(sentence))) + 1))

    def _score(self, state: Any, word: str) -> tuple[float, int, bool, Any]:
        if word == START:
            return self._stepper.log10_of_start(state), 1, False, self._stepper.start
        number = self._index.get(word, self._unknown)
        log_prob, length, state = self._step(state, number)
        state = self._stepper.null if number == BOUNDARY else state
        return log_prob * _LOG10_E, length, number == self._unknown, state

    def _text(self, value: Any) -> str:
        """Bytes are decoded as the words of the model's file were, so that they match those."""
        if not isinstance(value, str | bytes):
            raise ClustlmError(f"{value!r:.40} is not text. Give a string.")
        return value if isinstance(value, str) else value.decode(self._encoding, "backslashreplace")

    def _write(self, state: State, value: Any) -> None:
        _ours(state)._stepper, state._value = self._stepper, value


LanguageModel = Model


class _InCaseOf(Model):
    """A model that takes its words in the case of a recogniser's labels."""

    def __init__(self, model: Any, labels: Labels) -> None:
        super().__init__(model)
        self._labels, words = labels, self._stepper.words
        # The commonest words come first, so they keep a spelling that several words share.
        folded = {labels.fold(words[n]): n for n in range(len(words) - 1, 0, -1)}
        self._index = folded | {END: BOUNDARY}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._source, self._labels)

    @property
    def words(self) -> Sequence[str]:
        return [
            word for word in self._labels.can_spell(self._index) if word in self and word != END
        ]


def build_ctcdecoder(labels: Sequence[str], model: Any, **weights: Any) -> Any:
    """pyctcdecode's decoder, for a model of words in any case, and phrases in any alphabet.

    `model` is a model or its path. The `weights`, such as `alpha` and `beta`, are those of
    pyctcdecode's `LanguageModel`. This calls `install`. `clustlm.as_written` gives the decoder's
    transcripts their written forms.
    """
    from clustlm.lm.new_words.phrases import in_alphabet, unspelt
    from clustlm.lm.new_words.slots import as_trained

    install()
    library, ours = optional("pyctcdecode", "decoder"), Labels(tuple(labels), -1)
    model = open_file(model).model() if isinstance(model, str | os.PathLike) else model
    if model.vocabulary.spelling.exact and are_pieces(model.vocabulary.words):
        raise ClustlmError("pyctcdecode needs a model of words. For pieces, use evaluation=ctc.")
    if unknown := weights.keys() - {"alpha", "beta", "unk_score_offset", "score_boundary"}:
        raise ClustlmError(
            f"build_ctcdecoder takes no {min(unknown)}. Give alpha, beta, unk_score_offset or "
            "score_boundary. The unigrams are the model's own words."
        )
    model = in_alphabet(as_trained(model), ours.alphabet)
    if lacking := unspelt(model, ours.spells):
        log.warning(f"{ours.warning_of(lacking)} evaluation=ctc lists them all.")
    folded = _InCaseOf(model, ours)
    scorer = library.LanguageModel(folded, folded.words, **weights)
    return library.BeamSearchDecoderCTC(library.Alphabet.build_alphabet([*labels]), scorer)


class _LoadError(ClustlmError, OSError):
    """KenLM raises OSError for a file that it cannot read, and its users catch that."""


def _ours(state: Any) -> State:
    if not isinstance(state, State):
        raise ClustlmError(
            f"{type(state).__module__}.{type(state).__name__} is not this adapter's State. If a "
            "library made it, call clustlm.adapters.kenlm.install() before building the decoder."
        )
    return state


if __name__ == "__main__":
    print(SHIM)
