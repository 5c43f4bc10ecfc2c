"""The lines of any tool's class file, told apart by content."""

import csv
import math
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import EXACT, Spelling
from clustlm.corpus.decoding import numbered_lines
from clustlm.corpus.spreadsheets import Rows

_FIELD = re.compile(r"[^ \t]+")  # other tools let a word hold a no-break space
_HEADER = re.compile(r"(word|token)s? (class|cluster)\w*", re.IGNORECASE)
_MOST_COMMAS = 8


class Entry(NamedTuple):
    """One word in one class."""

    word: str
    label: str
    prob: float | None = None
    """P(word | class), in an SRILM file that states it."""


@dataclass(frozen=True)
class Listing:
    """What a class file says."""

    layout: str
    """`word class`, `paths`, `SRILM` or `cats`."""
    entries: list[Entry]


def read_listing(path: Path, known: Collection[str] | None, encoding: str | None = None) -> Listing:
    """Read a file in the layout that fits all its lines.

    Several layouts may fit, as when the words are numbers. The one that finds the most `known`
    words then wins, or the one that finds the most distinct words if `known` is None.
    """
    rows = _rows(path, encoding, known)
    if rows and rows[0][1][0].startswith(";KategProblem"):
        listed = takewhile(lambda row: not row[1][0].startswith(";"), rows[1:])  # then statistics
        return Listing("cats", list(_cats(path, list(listed), known)))
    if rows and all(len(fields) == 1 and re.match(r"\d+:", fields[0]) for _, fields in rows):
        return Listing("cats", list(_cats(path, rows, known)))
    if len(rows) > 1 and _HEADER.fullmatch(" ".join(rows[0][1])):
        del rows[0]
    if not rows:
        raise ClustlmError(f"{path}: holds no classes. Give lines of `word<TAB>class`.")

    fitting, furthest = [], 0
    for layout, parse in _LAYOUTS:
        entries = []
        for number, fields in rows:
            try:
                entries.append(parse(fields))
            except ValueError:
                furthest = max(furthest, number)
                break
        else:
            fitting.append(Listing(layout, entries))
    fitting += filter(None, (_spreadsheet(rows, delimiter) for delimiter in " ,;"))
    best = max(fitting, key=lambda listing: _coverage(listing, known), default=None)
    # A `word class` file with a damaged line may still parse as SRILM's `CLASS word`, with words
    # and classes swapped. Report the damaged line instead.
    if best is None or (furthest > rows[0][0] and _is_backwards(best, known)):
        raise ClustlmError(
            f"{path}, line {furthest}: not `word class`, Brown's `bits word count` or SRILM's "
            "`CLASS [p] word`, one layout throughout. Mend the line, or give a file of classes."
        )
    return best


def srilm_listing(
    path: Path, encoding: str | None = None
) -> list[tuple[str, float | None, list[str]]]:
    """The class, the probability if it is given, and the words on each line of SRILM's classes."""
    entries: list[tuple[str, float | None, list[str]]] = []
    for number, (label, *fields) in _rows(path, encoding):
        if label.startswith("##"):
            continue
        prob, words = None, fields
        with suppress(ValueError):
            if len(words) > 1:
                prob, words = float(words[0]), words[1:]
        if not words or not 0 <= (prob or 0) < math.inf:
            raise ClustlmError(f"{path}, line {number}: not `CLASS [p] words`. Mend the line.")
        entries.append((label, prob, words))
    return entries


def _rows(path: Path, encoding: str | None, known: Collection[str] | None = None) -> Rows:
    """The non-empty lines as fields, respelled to match the `known` words if those are given."""
    lines = numbered_lines(path, encoding, lenient=True, exact=True)
    spell = (EXACT if known is None else Spelling(known)).word
    fields = ((number, [*map(spell, _FIELD.findall(line))]) for number, line in lines)
    return [row for row in fields if row[1]]


def _coverage(listing: Listing, known: Collection[str] | None) -> int:
    return sum(known is None or word in known for word in {entry.word for entry in listing.entries})


def _is_backwards(listing: Listing, known: Collection[str] | None) -> bool:
    labels = {entry.label for entry in listing.entries}
    return sum(known is None or label in known for label in labels) > _coverage(listing, known)


def _spreadsheet(rows: Rows, delimiter: str) -> Listing | None:
    """`word class` as pandas or a spreadsheet saves it again, with CSV's quotes, if that fits."""
    table = csv.reader((" ".join(fields) for _, fields in rows), delimiter=delimiter, strict=True)
    try:
        entries = [_word_class(fields) for fields in table]
    except (csv.Error, ValueError):
        return None
    header = bool(_HEADER.fullmatch(" ".join(entries[0][:2])))
    return Listing("word class", entries[header:]) if len(entries) == len(rows) else None


def _word_class(fields: list[str]) -> Entry:
    word, label = fields
    return Entry(word, label)


def _paths(fields: list[str]) -> Entry:
    bits, word, *count = fields
    if bits.strip("01") or len(count) > 1 or not all(map(str.isdecimal, count)):
        raise ValueError
    return Entry(word, bits)


def _srilm(fields: list[str]) -> Entry:
    if len(fields) == 2:
        return Entry(fields[1], fields[0])
    label, prob, word = fields
    if not 0 <= float(prob) < math.inf:
        raise ValueError
    return Entry(word, label, float(prob))


def _word_class_count(fields: list[str]) -> Entry:
    """What ClusterCat writes with --print-freqs."""
    word, label, count = fields
    if not (label + count).isdecimal():
        raise ValueError
    return Entry(word, label)


_LAYOUTS = (
    ("word class", _word_class),
    ("paths", _paths),
    ("SRILM", _srilm),
    ("word class", _word_class_count),
)


def _cats(path: Path, rows: Rows, known: Collection[str] | None) -> Iterator[Entry]:
    """The entries of mkcls's `id:w1,w2,` lines. A comma stays in a word if that word is `known`."""
    if known is None:
        if path.suffix != ".cats" or not path.with_suffix("").is_file():
            raise ClustlmError(
                f"{path}: its commas may be parts of words. Load the `word class` file that mkcls "
                "wrote beside it, or read it with a text: cluster(text, method='file', path=...)."
            )
        known = {entry.word for entry in read_listing(path.with_suffix(""), None).entries}
    for number, fields in rows:
        label, colon, members = fields[0].partition(":")
        if len(fields) > 1 or not colon or not label.isdecimal():
            raise ClustlmError(f"{path}, line {number}: not `id:word,word,`. Mend the line.")
        if (label, members) == ("0", "$,"):  # mkcls's name for the sentence boundary
            continue
        pieces, start = members.removesuffix(",").split(","), 0
        while start < len(pieces):
            ends = range(min(len(pieces), start + _MOST_COMMAS + 1), start + 1, -1)
            end = next((e for e in ends if ",".join(pieces[start:e]) in known), start + 1)
            if word := ",".join(pieces[start:end]):
                yield Entry(word, label)
            start = end
