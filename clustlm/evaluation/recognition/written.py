"""A recogniser's transcript with its phrases as the user typed them, and with their slots."""

import math
import re
from collections import defaultdict
from typing import Any, NamedTuple

from clustlm.adapters.steppers import open_stepper
from clustlm.core import BOUNDARY, ClustlmError
from clustlm.core.values import once_for_each
from clustlm.lm.model import LanguageModel
from clustlm.lm.new_words.phrases import Phrase, phrases_of
from clustlm.lm.new_words.slots import as_trained
from clustlm.lm.new_words.spoken import Speech
from clustlm.text.words.forms import sound_of, units
from clustlm.text.words.slots import PREFIX

BEAM, UNKNOWN_COST = 8, 10.0
"""The parses that are kept after each word, and what a word outside the model costs, in nats."""


class _Parse(NamedTuple):
    score: float
    state: Any
    phrases: tuple[tuple[int, int, Phrase], ...]
    """Each phrase with the index of its first word, and that of the word after it."""


def as_written(model: LanguageModel, transcript: str, *, slots: bool = False) -> str:
    """A transcript with each phrase of a filled model as it was typed: `CALL ZOE` is `CALL Zoë`.

    With `slots`, that is `CALL [Zoë](contact)`. Phrases are found in any case, with or without
    accents and punctuation. Where words may or may not be a phrase, the likeliest reading wins.
    """
    if not (isinstance(model, LanguageModel) and isinstance(transcript, str)):
        raise ClustlmError("as_written takes a model and one transcript. Give a string.")
    return _writer(model).write(transcript, slots)


class _Writer:
    """Finds the likeliest way to read a transcript as plain words and phrases, by beam search."""

    def __init__(self, model: LanguageModel) -> None:
        model = as_trained(model)
        self._phrases = defaultdict[str, list[Phrase]](list)
        self._longest, self._has_forms = 0, False
        for phrase in phrases_of(model):
            self._has_forms |= bool(phrase.written)
            for sound in {sound_of(phrase.text), sound_of(phrase.written or phrase.text)}:
                self._phrases[sound].append(phrase)
                self._longest = max(self._longest, sound.count(" ") + 1)
        inner = getattr(model, "inner", None)
        if self._phrases and inner:
            vocabulary = inner.vocabulary
            self._inner, self._speech = open_stepper(inner), Speech(vocabulary)
            self._reading, self._spell = vocabulary.reading, vocabulary.spelling.word
            slots = {phrase.slot for some in self._phrases.values() for phrase in some}
            names = (re.escape(slot.strip(f"{PREFIX}[]")) for slot in slots if slot)
            # PocketSphinx writes a phrase as `anna_smith:contact`.
            self._member = re.compile(rf"(?<!\S)(\S+):(?:{'|'.join(names)}|CLASS-\d+)(?!\S)")

    def write(self, text: str, with_slots: bool) -> str:
        if not self._phrases:
            return text
        text = self._member.sub(lambda member: member[1].replace("_", " "), text)
        if not (with_slots or self._has_forms):
            return text
        words = units(text)
        for first, end, phrase in reversed(self._parse(words)):
            start, stop = words[first].start(), words[end - 1].end()
            written = phrase.written or text[start:stop]
            # The transcript may have the marks around a phrase already, as in "(Work) Bob, Jr."
            if inside := units(written):
                head, tail = written[: inside[0].start()], written[inside[-1].end() :]
                start -= len(head) * text.endswith(head, 0, start)
                stop += len(tail) * text.startswith(tail, stop)
            if with_slots and phrase.slot:
                written = f"[{written}]({phrase.slot.removeprefix(PREFIX)})"
            text = text[:start] + written + text[stop:]
        return text

    def _parse(self, words: list[re.Match[str]]) -> tuple[tuple[int, int, Phrase], ...]:
        sounds = [sound_of(word[0]) for word in words]
        beams: list[list[_Parse]] = [[_Parse(0.0, self._inner.start, ())], *([] for _ in words)]
        for start, word in enumerate(words):
            best = sorted(beams[start], key=lambda parse: -parse.score)[:BEAM]
            symbols = self._symbols(word[0])
            cost = UNKNOWN_COST * symbols.count(self._inner.unknown)
            beams[start + 1] += [self._after(parse, symbols, -cost) for parse in best]
            for end in range(start + 1, min(start + self._longest, len(words)) + 1):
                for phrase in self._phrases.get(" ".join(sounds[start:end]), ()):
                    heard = word.string[word.start() : words[end - 1].end()]
                    if {*heard} & {*".!?"} - {*(phrase.written or phrase.text)}:
                        continue  # a sentence ends between these words
                    longer = (p._replace(phrases=(*p.phrases, (start, end, phrase))) for p in best)
                    log_prob = math.log(phrase.prob)
                    beams[end] += [self._after(p, [phrase.symbol], log_prob) for p in longer]
        ended = (self._after(parse, [BOUNDARY], 0) for parse in beams[-1])
        return max(ended, key=lambda parse: parse.score).phrases

    def _after(self, parse: _Parse, symbols: list[int], log_prob: float) -> _Parse:
        score, state = parse.score + log_prob, parse.state
        for symbol in symbols:
            step, _, state = self._inner.step(state, symbol)
            score += step
        return _Parse(score, state, parse.phrases)

    def _symbols(self, word: str) -> list[int]:
        """The inner model's ids of a plain word, in the case that it knows best."""
        known, unknown = self._inner.index, self._inner.unknown
        forms = [*dict.fromkeys(map(self._speech.fold, (word, word.lower(), word.title())))]
        cut = self._reading.prepare_phrases(forms, known) if self._reading else forms
        rows = [[known.get(self._spell(token), unknown) for token in form.split()] for form in cut]
        return min(rows, key=lambda ids: (ids.count(unknown), len(ids)))


_writer = once_for_each(_Writer)
