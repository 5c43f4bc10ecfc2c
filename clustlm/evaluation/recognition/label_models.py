"""Wrapping any of our language models so that it scores a recogniser's output labels.

A beam search sees only labels, and with such a wrapper it needs no lexicon of its own. A word may
be spelled with any sequence of pieces, and may be one that the model has never seen.
"""

import math
import re
from typing import Any, NamedTuple

from clustlm.adapters.steppers import open_stepper
from clustlm.compiled.stepper import Stepper
from clustlm.core import BOUNDARY, END, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.spelling import are_pieces
from clustlm.core.words.characters import UNSPACED, are_characters
from clustlm.evaluation.recognition.spelling import SpellingModel
from clustlm.formats.alphabet import SEPARATORS, Labels
from clustlm.lm.model import LanguageModel, frequencies
from clustlm.lm.new_words.phrases import in_alphabet
from clustlm.lm.new_words.slots import as_trained
from clustlm.text.words.subwords import written_piece

ENOUGH = 0.2
"""The least share of the model's training text that the labels must be able to spell."""
LEAST_UNKNOWN = math.log(1e-10)
"""A floor on ln P(`<unk>`), because a model file with a closed vocabulary gives it P = 0."""
MOST_PARSES = 4
NEMO_OFFSET = 100
"""NeMo's n-gram models write the piece i as the character with the code i + 100."""


def is_over_labels(vocabulary: Vocabulary, labels: Labels, model_of: str = "auto") -> bool:
    """Whether a model's words are the recogniser's labels, unless `model_of` says which they are.

    Only the distinct words are evidence. Counts are not: an ARPA file has none, and a catalogue's
    weight can be any number.
    """
    if model_of != "auto":
        return model_of == "labels"
    if _is_nemo(vocabulary):
        return True
    words = [w for w in _counts(vocabulary) if not re.fullmatch(r"<.+>|\[.+\]|\$[^\W\d].*", w)]
    share = len({*_tokens(vocabulary, labels)} & {*words}) / max(len(words), 1)
    is_cut = getattr(vocabulary.reading, "tokenize", "") == "characters"
    if are_characters(words) or (is_cut and any(map(UNSPACED.match, words))):
        return share > 0  # the recogniser may lack many of the model's rarer characters
    if labels.kind in ("words", "letters"):
        are_letters = sum(len(word) == 1 for word in words) >= 0.9 * len(words)
        return share > 0.9 or (are_letters and share > 0)
    # Many pieces are whole words, so a word model could match them too. But it has no marks.
    mark = "|".join(("</w>$", "_EOW$", r".\|$")) if labels.kind == "</w>" else labels.kind
    return share > 0.5 and any(re.search(mark, word) for word in words)


def tokens_of_labels(model: LanguageModel, labels: Labels) -> list[str | None]:
    """The model's word for each label. That of a space is None if the model has no word for one."""
    tokens, known = _tokens(model.vocabulary, labels), model.vocabulary.index
    shares = dict(
        zip(known, (counts := frequencies(model)).div(counts.sum()).tolist(), strict=True)
    )
    others = sorted(known.keys() - {*tokens, END, UNKNOWN}, key=lambda word: (-shares[word], word))
    # A model of letters may write the space in a way of its own.
    spaces = [
        w for w in others if w in (*SEPARATORS, "_") or (shares[w] > 0.04 and not w.isalpha())
    ]
    return [
        next(iter(spaces), None) if text == b" " and token not in known else token
        for token, text in zip(tokens, labels.texts, strict=True)
    ]


def _tokens(vocabulary: Vocabulary, labels: Labels) -> list[str]:
    """Each label as the model would write it, in whichever case the model knows."""
    is_nemo, known = _is_nemo(vocabulary), vocabulary.index
    names = (chr(n + NEMO_OFFSET) if is_nemo else name for n, name in enumerate(labels.names))
    spellings = [(piece, piece.lower(), piece.upper()) for piece in map(written_piece, names)]
    return [next((word for word in cases if word in known), cases[0]) for cases in spellings]


def _is_nemo(vocabulary: Vocabulary) -> bool:
    words = _counts(vocabulary)
    return all(len(word) == 1 for word in words) and are_pieces(words)


def lexicon_of(vocabulary: Vocabulary, labels: Labels) -> list[str]:
    """The model's words that the labels can spell."""
    counts, is_spaced = _counts(vocabulary), any(b" " in text for text in labels.texts)
    words = labels.can_spell(counts)
    if not is_spaced and 2 * sum(labels.may_end_word) < len(labels.characters):
        raise ClustlmError(
            "No label marks where a word ends. Name that label with evaluation.separator, or give "
            "evaluation.separator='' if the recogniser has none."
        )
    if labels.kind == "words":  # they could also be phones, which spell nothing
        words = [word for word in words if labels.fold(word) in labels.names]
    # One heavy phrase must not decide, so it is enough to spell most of the distinct words.
    is_most = 2 * len(words) > len(counts)
    if not is_most and sum(counts[word] for word in words) <= ENOUGH * sum(counts.values()):
        raise ClustlmError(
            "The recogniser's labels can spell too few of the model's words. Train the model on "
            "words in the recogniser's own language and spelling, or on the recogniser's pieces."
        )
    return words


def _counts(vocabulary: Vocabulary) -> dict[str, int]:
    pairs = zip(vocabulary.words, vocabulary.counts.tolist(), strict=True)
    return {word: count for word, count in pairs if word not in (END, UNKNOWN)}


class LabelModel(Stepper):
    """A stepper over labels, in which label n has the id n + 1. Its scores are already weighted."""

    lm_weight = word_penalty = 0.0
    lexicon: frozenset[str] = frozenset()
    """The model's words, folded to the labels' case. It is empty for a model of labels."""

    def __init__(self, model: LanguageModel, labels: Labels) -> None:
        self.source, self.inner, self.labels = model, open_stepper(model), labels
        self.words = (END, *map(str, range(len(labels.names))), UNKNOWN)
        self.order = self.inner.order

    def transcript(self, said: list[int]) -> str:
        """The text that a sequence of labels spells."""
        return self.labels.join(said)

    def spells(self, word: str) -> bool:
        """Whether a word of the model can come out."""
        return self.labels.spells(word)


class Pieces(LabelModel):
    """A model that was trained on the labels themselves."""

    def __init__(self, model: LanguageModel, labels: Labels, tokens: list[str | None]) -> None:
        super().__init__(model, labels)
        self.start, self.null = self.inner.start, self.inner.null
        known, unknown = self.inner.index, self.inner.unknown
        self._ids = [BOUNDARY, *(None if t is None else known.get(t) or unknown for t in tokens)]
        self._tokens = {*tokens}

    def spells(self, word: str) -> bool:
        return word in self._tokens

    def step(self, state: Any, label: int) -> tuple[float, int, Any]:
        if (word := self._ids[label]) is None:
            return 0.0, 1, state
        log_prob, length, state = self.inner.step(state, word)
        return self.lm_weight * log_prob, length, state


class _Parse(NamedTuple):
    """One way to cut a hypothesis into words."""

    score: float
    """The score of the finished words, plus an estimate for the unfinished one."""
    finished: float
    letters: bytes
    """The unfinished word."""
    state: Any
    words: tuple[str, ...]


class Words(LabelModel):
    """Scores labels with a model of words.

    A state holds the best few parses, and a flag for whether a word may end at this point. Only a
    script that is written without spaces has more than one parse. An unfinished word gets the
    unigram score of the most frequent word that it could become. A word outside the lexicon gets
    the probability of `<unk>`, times that of its spelling.
    """

    def __init__(self, model: LanguageModel, labels: Labels, unknown_penalty: float) -> None:
        super().__init__(model, labels)
        words, counts = lexicon_of(model.vocabulary, labels), frequencies(model)
        self.log_shares = log_shares = (counts / counts.sum()).log().tolist()
        self.lexicon = frozenset(map(labels.fold, words))
        self.spelled: dict[bytes, list[int]] = {}
        """The model's ids for each spelling in the lexicon."""
        self.guides = {b"": 0.0}
        """Look-ahead scores: for each prefix, ln of the unigram P of its commonest word."""
        for word in sorted(map(self.inner.index.__getitem__, words), key=lambda w: -log_shares[w]):
            letters = labels.fold(self.inner.words[word]).encode()
            self.spelled.setdefault(letters, []).append(word)
            while letters not in self.guides:
                self.guides[letters], letters = log_shares[word], letters[:-1]
        self.spelling, self._penalty = SpellingModel([*self.spelled]), unknown_penalty
        # Smoothing gives an untrained <unk> only 1/V of the mass that it spreads evenly. Here <unk>
        # stands for all unseen words, so its probability is multiplied by V.
        self._log_unseen = 0 if model.vocabulary.trains_unknown else math.log(len(model.vocabulary))
        self._unknown_guide = self.inner.step(self.inner.null, self.inner.unknown)[0]
        text = "".join(words)
        self._case = str.lower if text.islower() else str.upper if text.isupper() else str
        self._parts = [text.split(b" ") for text in labels.texts]
        self.start = self.null = [_Parse(0.0, 0.0, b"", self.inner.start, ())], False

    def transcript(self, said: list[int]) -> str:
        """The words of the best parse, each as the model writes it."""
        state = self.start
        for label in (*(label + 1 for label in said), BOUNDARY):
            state = self.step(state, label)[2]
        return " ".join(state[0][0].words)

    def guide(self, letters: bytes) -> float:
        """The estimated score of a word that starts with `letters`."""
        if letters in self.guides:
            return self.lm_weight * self.guides[letters]
        return self._unknown_score(self._unknown_guide, letters, is_whole=False)

    def word(self, state: Any, letters: bytes) -> tuple[float, Any, str]:
        """A whole word's score after a state, the next state, and how the word is written."""
        if known := self.spelled.get(letters):  # there are several if only their case differs
            steps = ((self.inner.step(state, word), word) for word in known)
            (log_prob, _, state), word = max(steps, key=lambda pair: pair[0][0])
            return self.lm_weight * log_prob + self.word_penalty, state, self.inner.words[word]
        log_prob, _, state = self.inner.step(state, self.inner.unknown)
        score = self._unknown_score(log_prob, letters, is_whole=True) + self.word_penalty
        return score, state, self._case(letters.decode(errors="replace"))

    def step(self, state: Any, label: int) -> tuple[float, int, Any]:
        parses, may_end = state
        before = parses[0].score
        if label == BOUNDARY:
            parses = [*map(self._at_end, parses)]
        else:
            first, *others = self._parts[label - 1]
            is_free = self.labels.may_end_word[label - 1]
            if may_end or is_free:
                parses = parses + [self._ended(parse) for parse in parses if parse.letters]
            parses, may_end = [self._grown(parse, first) for parse in parses], is_free
            for letters in others:
                parses = [self._grown(self._ended(parse), letters) for parse in parses]
        if len(parses) > 1:
            parses = sorted(parses, key=lambda parse: -parse.score)[:MOST_PARSES]
        return parses[0].score - before, 1, (parses, may_end)

    def _grown(self, parse: _Parse, more: bytes) -> _Parse:
        if not more:
            return parse
        _, finished, letters, state, words = parse
        return _Parse(finished + self.guide(letters + more), finished, letters + more, state, words)

    def _ended(self, parse: _Parse) -> _Parse:
        if not parse.letters:
            return parse
        score, state, text = self.word(parse.state, parse.letters)
        score += parse.finished
        return _Parse(score, score, b"", state, (*parse.words, text))

    def _at_end(self, parse: _Parse) -> _Parse:
        parse = self._ended(parse)
        log_prob = self.inner.step(parse.state, BOUNDARY)[0]
        return parse._replace(score=parse.score + self.lm_weight * log_prob)

    def _unknown_score(self, log_prob: float, letters: bytes, *, is_whole: bool) -> float:
        log_prob = min(max(log_prob, LEAST_UNKNOWN) + self._log_unseen, 0)
        spelling = self.spelling.log_prob(letters, is_whole=is_whole)
        return self.lm_weight * (log_prob + spelling) - self._penalty


def label_model(
    model: LanguageModel, labels: Labels, unknown_penalty: float, model_of: str = "auto"
) -> LabelModel:
    """`model` as the kind of `LabelModel` that suits its words."""
    model = as_trained(model)
    if is_over_labels(model.vocabulary, labels, model_of):
        return Pieces(model, labels, tokens_of_labels(model, labels))
    return Words(in_alphabet(model, labels.alphabet), labels, unknown_penalty)
