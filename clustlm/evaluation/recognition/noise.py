"""Words that mark noises, such as `[laugh]`, which can be left out of LM scores and the WER."""

import re
from collections.abc import Callable, Iterable

from clustlm.text.lines import numbered_lines
from clustlm.text.paths import find_files

_BRACKETED = re.compile(r"(?<!\S)(\[\S+\]|<(?!unk>)\S+>|\+\+\S+\+\+)(?!\S)", re.IGNORECASE)


def noise_filter(noise_words: str | None, encoding: str | None) -> Callable[[str], str]:
    """A function that removes noise words from a text.

    `noise_words` is None to remove nothing, `brackets` for bracketed words, or a file of words.
    """
    if noise_words is None:
        return str
    if noise_words == "brackets":
        return lambda text: " ".join(_BRACKETED.sub("", text).split())
    lines = (line for file in find_files(noise_words) for _, line in numbered_lines(file, encoding))
    noises = {word.lower() for line in lines for word in line.split()}
    return lambda text: " ".join(word for word in text.split() if word.lower() not in noises)


def noise_warnings(texts: Iterable[str]) -> list[str]:
    """A warning if the texts have words that look like noises."""
    found = _BRACKETED.findall("\n".join(texts))
    if not found:
        return []
    return [
        f"{len(found):,} word(s) such as {found[0]:.40} look like noises, but count as words. To "
        "ignore them, set evaluation.noise_words to `brackets` or to a file of them."
    ]
