"""How a line is split into words, and how each word is spelled before it is looked up.

Ordinary text is split at every Unicode space and its words are composed (NFC), so that the way in
which a file was saved does not matter. Subword pieces must be left alone: a piece may itself be a
no-break space, or an accent with no letter.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol
from unicodedata import normalize

from clustlm.core.errors import ClustlmError

START, END, UNKNOWN = "<s>", "</s>", "<unk>"
BOUNDARY = 0
"""The id of the sentence boundary, and of its class: `</s>` when predicted, `<s>` in a history."""
ABSENT = -1
"""The id that pads a history at the positions before `<s>`."""
MARKER = -1
"""The id of a `<s>` or `</s>` that is written in a line of text to score."""
NEVER = -99.0
"""The customary log10 of a probability of zero, such as that of `<s>`."""

SAMPLE_LENGTH = 100_000
"""The number of characters at the start of a text that `are_pieces` needs to see."""

_TOKEN = re.compile(r"[^ \t\n\r\v\f]+")
_ODD_SPACE = re.compile(r"[^\S \t\n\r\v\f]")
_BYTE_ORDER_MARK = "\ufeff"
PIECE_MARKS = {"▁": 0.2, "Ġ": 0.2, "##": 0.02}
"""Text counts as subword pieces if more than the given share of its tokens start with a mark."""


class Spelling:
    """How to split and normalise text for a vocabulary of `known` words, or for a new one.

    Tokens are normalised to NFC, except those spelled exactly like a known word. With `exact`, no
    token is normalised.
    """

    def __init__(
        self, known: Collection[str] = (), *, exact: bool = False, lowercase: bool = False
    ) -> None:
        others = [word for word in known if not (word.isascii() and word.isprintable())]
        self._decomposed = {word for word in others if normalize("NFC", word) != word}
        composed = {normalize("NFC", word): word for word in sorted(self._decomposed)}
        self.aliases = {usual: word for usual, word in composed.items() if usual not in known}
        """Maps the NFC form of each known non-NFC word to that word, unless both are known."""
        self.marked = {word for word in others if _BYTE_ORDER_MARK in word}
        """The known words that contain a byte-order mark. It is removed from all other tokens."""
        self.exact, self.lowercase = exact, lowercase
        self.ascii_spaces = exact or any(map(_ODD_SPACE.search, others))
        """Whether only ASCII spaces separate words, as in KenLM and SRILM."""

    def split(self, line: str) -> list[str]:
        """The tokens of a line, as they are written."""
        tokens = _TOKEN.findall(line) if self.ascii_spaces else line.split()
        if self.exact or _BYTE_ORDER_MARK not in line:
            return tokens
        clean = (t if t in self.marked else t.replace(_BYTE_ORDER_MARK, "") for t in tokens)
        return list(filter(None, clean))

    def word(self, token: str) -> str:
        """The spelling under which a token is counted or looked up."""
        token = str.lower(token) if self.lowercase else token
        if self.exact or token in self._decomposed:
            return token
        composed = normalize("NFC", token)
        return self.aliases.get(composed, composed)


USUAL, EXACT = Spelling(), Spelling(exact=True)


def without_accents(text: str) -> str:
    """The text, decomposed, without the accents of Latin, Greek and Cyrillic letters."""
    return re.sub("[\u0300-\u036f]", "", normalize("NFD", text))


def by_count(counts: Mapping[str, int]) -> list[str]:
    """The words in the order of a `Vocabulary`."""
    words = sorted(counts.keys() - {START, END})
    return [END, *sorted(words, key=counts.__getitem__, reverse=True)]


def are_pieces(tokens: Iterable[str]) -> bool:
    """Whether a sample of text, split at ASCII spaces, is plainly subword pieces.

    NeMo writes piece i as the one character chr(i + 100), so common pieces are control characters.
    """
    words = [token for token in tokens if isinstance(token, str) and token not in (START, END)]
    if all(len(word) == 1 for word in words):
        return any("\x80" <= word <= "\x9f" for word in words)
    return any(
        sum(word.startswith(mark) and word.strip(mark) != "" for word in words) > share * len(words)
        for mark, share in PIECE_MARKS.items()
    )


Sentence = str | Sequence[str]
"""A list of words, or a string of them with spaces between."""


def as_line(sentence: Any) -> Sentence:
    """An item of a text: a string without NULs or outer line feeds, or a list of words."""
    if isinstance(sentence, str):
        return sentence.strip("\n").replace("\0", " ")
    words: list[Any] = list(sentence) if isinstance(sentence, Iterable) else [None]
    try:
        has_nul = "\0" in "".join(words)
    except TypeError as error:
        message = f"{sentence!r:.40} is not a sentence. Give a string or a list of words."
        raise ClustlmError(message) from error
    return [*filter(None, "\0".join(words).split("\0"))] if has_nul else words


def words_of(sentence: Sentence, spelling: Spelling = USUAL) -> list[str]:
    """The words of a sentence, without `<s>` and `</s>`, normalised like text read from a file."""
    return [word for word in spelled(sentence, spelling) if word not in (START, END)]


def spelled(sentence: Sentence, spelling: Spelling = USUAL) -> list[str]:
    """The normalised words of a sentence, including any `<s>` and `</s>` written in it."""
    line = as_line(sentence)
    return list(map(spelling.word, spelling.split(line) if isinstance(line, str) else line))


class Preparation(Protocol):
    """What a vocabulary needs from the `Reading` of its training text."""

    @property
    def cuts(self) -> bool:
        """Whether raw text needs more than splitting at its spaces."""

    def spelling(self, known: Collection[str] = ()) -> Spelling:
        """How to split and spell prepared text."""

    def prepare_lines(self, lines: list[Sentence], known: Collection[str]) -> list[Sentence]:
        """Each raw item, tokenised as the training text was."""
