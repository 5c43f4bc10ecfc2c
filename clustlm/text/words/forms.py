"""A phrase as people type it, such as `Jean-Luc`, and as a recogniser spells it: `JEAN LUC`."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import cache, cached_property

from clustlm.core.spelling import without_accents
from clustlm.core.values import saved
from clustlm.core.words.characters import UNSPACED

_PLAIN = dict(zip("øłđðıħŧ", "olddiht", strict=True)) | {"æ": "ae", "œ": "oe", "ß": "ss", "þ": "th"}
"""The letters whose accent or ligature Unicode does not take apart."""
_APOSTROPHES, _SAID_ALOUD = "'’‘ʼ`´", "&%#@*"
_CLOSING = ".,;:!?"


class Alphabet(dict[int, str]):
    """Folds text to some `characters`, and to one `case`. It is a table for `str.translate`.

    A character that cannot be folded stays. With `keeps_marks`, so does all punctuation but dashes.
    """

    def __init__(
        self, characters: Iterable[str], case: Callable[[str], str] = str, keeps_marks: bool = False
    ) -> None:
        given = "".join({*characters})
        self._known = {*given, *given.lower(), *given.upper(), " "}
        self.case, self._drops_marks = case, not keeps_marks

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, self._folded(chr(code)))

    def fold(self, text: str) -> str:
        """The text in this alphabet, as far as that is possible."""
        folded = unicodedata.normalize("NFC", text).translate(self)
        return " ".join(self.case(folded if folded.strip() else text).split())

    def _folded(self, character: str) -> str:
        kind = unicodedata.category(character)
        if character in self._known:
            return character
        if character in _APOSTROPHES:
            return "'" if "'" in self._known or not self._drops_marks else ""
        if kind == "Pd" or (kind[0] == "P" and self._drops_marks and character not in _SAID_ALOUD):
            return " "
        bare = without_accents(character)
        if plain := _PLAIN.get(bare.lower()):
            return plain if bare.islower() else plain.title()
        return unicodedata.normalize("NFC", bare)


_BARE = Alphabet("", str.casefold)


@cache
def _unit() -> re.Pattern[str]:
    """The pattern of `units`. It is built at its first use, so that commands start without it."""
    # Accents, and the vowel signs of Indic and other scripts, are no letters to `re`.
    marks = "".join(c for c in map(chr, range(0x300, 0x1E00)) if unicodedata.category(c)[0] == "M")
    letter = rf"(?!{UNSPACED.pattern})(?:[^\W_]|[{marks}])|\b[{_APOSTROPHES}]\b"
    return re.compile(rf"{UNSPACED.pattern}|(?:{letter})+[+#]*")


def units(text: str) -> list[re.Match[str]]:
    """The words of a text without their punctuation. In Chinese and the like, its characters."""
    return [*_unit().finditer(text)]


def sound_of(text: str) -> str:
    """What all the forms of a phrase that differ only in case, accents and punctuation share."""
    return " ".join(map(_BARE.fold, _unit().findall(text)))


Forms = dict[tuple[str, str], tuple[str, str]]
"""The written and the spoken form, by the slot's token and the `sound_of` the spoken form."""


@saved("written_forms")
class WrittenForms:
    """The P spoken forms of a model's phrases that are not what the user typed."""

    slots: tuple[str, ...]
    """The token of each phrase's slot. It is empty for a phrase that was added without one."""
    written: tuple[str, ...]
    spoken: tuple[str, ...]
    """A form is empty if the model's tokenizer cannot write the phrase."""

    @classmethod
    def of(cls, forms: Forms) -> "WrittenForms | None":
        """The inverse of `by_sound`. None if no form differs from its spoken one."""
        rows = [(slot, *pair) for (slot, _), pair in forms.items() if pair[0] != pair[1]]
        return cls(*zip(*rows, strict=True)) if rows else None

    def by_sound(self) -> Forms:
        """The forms as a dict."""
        rows = zip(self.slots, self.written, self.spoken, strict=True)
        return {
            (slot, sound_of(spoken) or written): (written, spoken) for slot, written, spoken in rows
        }

    def respelt(self, line: str, known: Collection[str]) -> str:
        """A line with the spoken form in place of each written one that has unknown words.

        The written form may be in any case, and punctuation may follow it.
        """
        spoken_of, longest = self._spoken_of
        if longest.keys().isdisjoint(keys := _keys(line)):
            return line
        words, done, start = line.split(), [], 0
        while start < len(words):
            ends = range(min(start + longest.get(keys[start], 0), len(words)), start, -1)
            end = next((end for end in ends if keys[start:end] in spoken_of), None)
            if end and not all(word in known for word in words[start:end]):
                written, spoken = spoken_of[keys[start:end]]
                closing = words[end - 1][len(words[end - 1].rstrip(_CLOSING)) :]
                done.append(spoken + closing.removeprefix(written[len(written.rstrip(_CLOSING)) :]))
            else:
                done.append(words[start])
                end = start + 1
            start = end
        return " ".join(done)

    @cached_property
    def _spoken_of(self) -> tuple[dict[tuple[str, ...], tuple[str, str]], dict[str, int]]:
        """Each written form with its first spoken one, and the most words from a first word on."""
        spoken_of: dict[tuple[str, ...], tuple[str, str]] = {}
        longest: dict[str, int] = {}
        for written, spoken in zip(self.written, self.spoken, strict=True):
            spoken_of.setdefault(keys := _keys(written), (written, spoken or written))
            longest[keys[0]] = max(longest.get(keys[0], 0), len(keys))
        return spoken_of, longest


def _keys(text: str) -> tuple[str, ...]:
    return tuple(word.rstrip(_CLOSING) for word in text.lower().split())
