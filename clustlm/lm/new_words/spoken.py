"""The forms in which a model recognises a phrase that a user has typed."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from clustlm.core import Vocabulary
from clustlm.core.spelling import are_pieces
from clustlm.text.words.forms import Alphabet

ENOUGH_WORDS = 100
"""With fewer words, a model may lack capitals, accents or punctuation by mere chance."""
_SYMBOL = re.compile(r"[$@#]\w.*|<.+>|\[.+\]")
UNKNOWN_PIECES = frozenset({"<unk>", "[UNK]"})


class Speech:
    """Folds phrases to the alphabet of a model's training text, whose words are `vocabulary`.

    Slots are for recognisers, so a model with slots is taken at its word however small it is.
    """

    def __init__(self, vocabulary: Vocabulary) -> None:
        reading: Any = vocabulary.reading
        self._known, self._reading = vocabulary.index, reading
        self._tokenizer = reading and reading.tokenizer
        words = [word for word in vocabulary.words if not _SYMBOL.fullmatch(word)]
        if self._tokenizer:
            words = self._tokenizer.texts([[piece] for piece in words])
        words += " ".join(
            vocabulary.seen_phrases.phrases if vocabulary.seen_phrases else ()
        ).split()
        is_large, is_folded = len(words) > ENOUGH_WORDS, bool(reading and reading.lowercase)
        # Pieces that came without their tokenizer, and words that are bytes, are kept as they are.
        is_kept = vocabulary.spelling.exact or are_pieces(words)
        self.is_literal = is_kept and not self._tokenizer
        self._has_slots, characters = bool(vocabulary.seen_phrases), {*"".join(words)}
        self._folds = not self.is_literal and (is_large or self._has_slots)
        case = str if is_folded or not self._folds else _case_of(words)
        self._is_cased = case is str and not is_folded
        self._alphabet = Alphabet(characters, case, keeps_marks=True)
        letters = "a-zA-Z" if self._is_cased else "A-Z" if case is str.upper else "a-z"
        plain = rf"[{letters}0-9]+(?: [{letters}0-9]+)*" if not self._tokenizer else "(?!)"
        self.is_plain = re.compile(plain).fullmatch
        """A quick test for the many phrases that are their own and only spoken form."""
        self._lacking = "".join({*'.,;:!?"“”()'} - characters) * is_large

    def forms(self, written: str, given: Sequence[str], is_for_slot: bool) -> list[str]:
        """The spoken forms of a phrase: those that are `given`, or else the phrase itself, folded.

        A recogniser of pieces may write the phrase as it was typed, and gives a name its capitals.
        """
        forms = [self.fold(form, is_for_slot) for form in given or [written]]
        if self._tokenizer and self._folds:
            typed = [written] * self._is_cased + [*map(self._alphabet.case, given or [written])]
            if self._is_cased and not given and (written.islower() or written.isupper()):
                typed.append(re.sub(r"[\w'’]+", lambda word: word[0].capitalize(), written))
                forms.append(self.fold(typed[-1], is_for_slot))
            forms += [" ".join(form.split()) for form in typed if self.can_cut(form)]
        return [*dict.fromkeys(forms)]

    def fold(self, text: str, is_for_slot: bool = False) -> str:
        """The text in the model's alphabet. Its own words, and markers such as `<unk>`, stay.

        A model that has no slots may not be for speech at all. A word such as `e-mail` that is
        simply added to it only changes its case.
        """
        words, known = text.split(), self._known
        if not self._folds or all(word in known for word in words):
            return text
        fold = self._word if is_for_slot or self._has_slots else self._alphabet.case
        return " ".join(w if w in known or w[0] + w[-1] == "<>" else fold(w) for w in words)

    def can_cut(self, text: str) -> bool:
        """Whether the model's tokenizer, if it has one, has pieces for all of the text."""
        pieces = self._reading.prepare_phrases([text], ())[0].split() if self._tokenizer else ()
        return UNKNOWN_PIECES.isdisjoint(pieces)

    def _word(self, word: str) -> str:
        """`Dr.` and `J.R.` lose their points if the model has none. `3.14` keeps its own."""
        if "." in self._lacking and re.fullmatch(r"([^\W\d]\.){2,}", word):
            word = word.replace(".", " ")
        bare = word.rstrip(self._lacking).lstrip(self._lacking.replace(".", ""))
        return self._alphabet.fold(bare or word)


def _case_of(words: Sequence[str]) -> Callable[[str], str]:
    """The case that all but a few of the words are in, or `str` if they have both."""
    cased = [word for word in words[:50_000] if word.lower() != word.upper()]
    for case, has_it in ((str.lower, str.islower), (str.upper, str.isupper)):
        if cased and sum(map(has_it, cased)) >= 0.995 * len(cased):
            return case
    return str
