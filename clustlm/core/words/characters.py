"""Scripts without spaces between their words, such as Chinese, Japanese and Thai."""

import re
from collections.abc import Collection
from unicodedata import normalize

UNSPACED = re.compile(
    "[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f"
    "\U00020000-\U0003ffff]"
)
"""A character of Thai, Lao, Tibetan, Burmese, Khmer, Japanese or Chinese."""
_LATIN = r"\dA-Za-zÀ-ÖØ-öø-ɏ\u0300-\u036f\u1e00-\u1effＡ-Ｚａ-ｚ"
_TOKEN = re.compile(rf"</?s>|<unk>|[{_LATIN}]+|[^\s\u200b\ufeff]|\n")


def split_characters(text: str) -> str:
    """The lines with a space around each character. Runs of Latin letters or digits stay whole."""
    spaced = " ".join(_TOKEN.findall(normalize("NFC", text)))
    return spaced.replace(" \n", "\n").replace("\n ", "\n")


def are_characters(words: Collection[str]) -> bool:
    """Whether a model's words are the single characters of a script without spaces.

    A few such characters among the words of another language are no evidence.
    """
    unspaced = [word for word in words if not word.isascii() and UNSPACED.search(word)]
    return len(unspaced) >= max(5, len(words) / 10) and all(len(word) == 1 for word in unspaced)


def is_unspaced(text: str) -> bool:
    """Whether a text is in such a script, and nobody has put spaces between its words."""
    tokens, characters = text.split(), len(UNSPACED.findall(text))
    if characters < 40 or 2 * characters <= sum(map(len, tokens)):
        return False
    # Words have under five characters on average. Thai has spaces, but only between its phrases.
    lines = sum(1 for line in text.split("\n") if line.strip())
    return characters > (3 if len(tokens) < 1.5 * lines else 8) * len(tokens)
