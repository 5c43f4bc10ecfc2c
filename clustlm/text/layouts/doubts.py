"""Noticing from its first lines that a text would be misread: it is a table, say, or has tags."""

import re
from pathlib import Path

from clustlm.core.words.characters import is_unspaced
from clustlm.text.layouts.json_records import starts_like_json
from clustlm.text.layouts.tables import SAMPLE_LINES, delimiter_of

_SAMPLE_LENGTH = 20_000
_CONLLU_LINE = re.compile(r"^\d+(\t[^\t\n]+){9}$", re.MULTILINE)
_TAG = re.compile(r"[^a-z]{1,24}|[BI]-.*")
_TAGGED_WORDS = {"/": r".+/[^/]{1,24}", "|": r".+\|[^|]{1,40}", "_": r".+_[^a-z_]{1,12}"}


def why_not_plain(text: str, path: Path) -> tuple[str, str] | None:
    """If a text seems to hold more than words, such as tags or ids: what it holds, and a remedy."""
    lines = first_lines(text)
    rows = [line.split() for line in lines if line.strip()]
    if sum(map(starts_like_json, lines)) > len(lines) / 2 or starts_like_json(text):
        return "looks like JSON", "Remove any lines that are not, and set data.field"
    if is_rasa(lines):
        return "looks like Rasa's training data", "Keep only its examples, without their dashes"
    if any(re.fullmatch(r"\[\w+\]", line) for line in lines[:5]) and re.search(
        r"\w \| \w", text[:2000]
    ):
        return "looks like Rhasspy's templates", "Write their sentences out in full"
    if len(_CONLLU_LINE.findall(text[:_SAMPLE_LENGTH])) >= 2:
        return "looks like data=conllu", "Use that for a treebank"
    if tag_separator(text):
        return "looks like data=tagged", "Use that to part the words from their tags"
    if len(rows) < 3:
        return None
    if _is_token_a_line(lines):
        return "looks like data=conll", "Use that for a word and its tags on each line"
    if delimiter_of(lines, path):
        return "looks like a table", "Set data.field to the name or number of the text's column"
    firsts = [row[0] for row in rows]
    if all(first.startswith("__label__") for first in firsts):
        return "has a label before each line", "Set data.field=2- to drop it"
    if max(map(len, rows)) > 1 and _are_ids(firsts):
        return "has an id before each line", "Set data.field=2- to drop it"
    if all(re.fullmatch(r"\(\S*[\d_]\S*\)", row[-1]) for row in rows):
        return "has an (id) after each line, as a trn file does", "Remove those ids"
    return None


def is_rasa(lines: list[str]) -> bool:
    """Whether the lines are Rasa's training data, in YAML or in its older Markdown."""
    headings = (re.match(r"\s*(- |## )(intent|lookup|synonym|regex): ?\S+\s*$", s) for s in lines)
    return any(headings) and sum(line.lstrip().startswith("- ") for line in lines) > 1


def why_words_are_wrong(text: str, is_folded: bool, is_split_at_spaces: bool) -> str | None:
    """If splitting a training text or folding its case gives wrong words: why, and a remedy."""
    if is_split_at_spaces and is_unspaced(text):
        return (
            "has no spaces between its words, so whole phrases count as words. Set "
            "data.tokenize=characters, or give a data.tokenizer, or cut it into words first"
        )
    lines = [line.split() for line in first_lines(text) if line.strip()]
    if is_split_at_spaces and len(lines) >= 20 and max(map(len, lines)) == 1:
        return (
            "has a single word on each line, so no word follows another. Give a sentence a line, "
            "or set data.tokenize=characters if the text has no spaces"
        )
    if is_folded and 100 * text.count("ı") > len(text) and ("I" in text or "İ" in text):
        return (
            "looks Turkish, where I and İ are the capitals of ı and i, but data.lowercase folds "
            "them as in English. Fold the text first, with sed 's/I/ı/g; s/İ/i/g'"
        )
    return None


def tag_separator(text: str, least: int = 5) -> str | None:
    """The separator between word and tag, if nearly all of the text's first tokens have one."""
    words = [word for word in text[:4000].split() if word not in ("<s>", "</s>")]
    for separator, pattern in _TAGGED_WORDS.items():
        if sum(bool(re.fullmatch(pattern, word)) for word in words) >= max(least, 0.8 * len(words)):
            return separator
    return None


def first_lines(text: str) -> list[str]:
    """The lines at the start of a text from which its layout is guessed."""
    whole = text[:_SAMPLE_LENGTH].split("\n")[:-1]
    return whole[:SAMPLE_LINES] or [text[:_SAMPLE_LENGTH]]


def _are_ids(firsts: list[str]) -> bool:
    """Whether the lines' first words are ids, and not the years or amounts that start sentences."""
    if len(set(firsts)) < len(firsts):
        return False
    if all(map(str.isdecimal, firsts)):
        is_padded = len({*map(len, firsts)}) == 1 and any(first[0] == "0" for first in firsts)
        start = int(firsts[0] != "0")
        return is_padded or firsts == [str(start + n) for n in range(len(firsts))]
    shapes = {re.sub(r"\d+", "0", first) for first in firsts}
    is_one_series = len(shapes) == 1 and re.match(r"[^\W\d]\S*0|0[-_]0[-_]0", min(shapes))
    are_ids = all(re.search(r"\w_\w|[^\W\d]\w*-\d\d", first) for first in firsts)
    return bool(is_one_series) or are_ids


def _is_token_a_line(lines: list[str]) -> bool:
    """Whether the lines look like CoNLL: blank lines, regular columns, and a column of tags."""
    rows = [line.split() for line in lines if line.strip() and not line.startswith(("#", "-DOC"))]
    if len(rows) < 3 or all(map(str.strip, lines)) or min(map(len, rows)) < 2:
        return False
    columns = list(zip(*rows, strict=False))
    # Rows may differ in width only in the wide files that have columns for semantic roles.
    if len(set(map(len, rows))) > 1 and len(columns) < 8:
        return False
    has_words = any(sum(map(str.islower, column)) > len(rows) / 4 for column in columns)
    has_words = has_words or not "".join(columns[0]).isascii()
    return has_words and any(
        all(map(_TAG.fullmatch, column)) and re.search("[A-Z]", "".join(column))
        for column in columns[1:]
    )
