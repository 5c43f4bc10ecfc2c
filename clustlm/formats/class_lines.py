"""Parsing any tool's class file. The layout is detected from the content."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product, takewhile
from pathlib import Path
from typing import NamedTuple

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import EXACT, UNKNOWN, Spelling
from clustlm.text.layouts.tables import Rows, unquoted, word_rows
from clustlm.text.lines import lines_in, text_blocks

_FIELD = re.compile(r"[^ \t]+")  # other tools let a word hold a no-break space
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
    is_table: bool = False
    """Whether the file is a spreadsheet, with a header, quotes or commas."""

    def labels(self) -> dict[str, str]:
        """A single class for each word. The choice depends only on the file, not on any text.

        A word that is listed in several classes gets the one in which its count is highest, as
        estimated from the file's probabilities.
        """
        probs = defaultdict(set)
        for word, label, prob in self.entries:  # <unk> may have a probability and no count
            probs[label].add(prob if prob and word != UNKNOWN else math.inf)
        once = {label: _seen_once(sorted(values)) for label, values in probs.items()}
        ranked = self.entries[::-1]  # reversed, so that the first entry in the file wins a tie
        ranked.sort(key=lambda e: (round((e.prob or 0) / once[e.label], 2), e.prob or 0))
        return {entry.word: entry.label for entry in ranked}


def _seen_once(probs: list[float]) -> float:
    """Estimate P(word | class) for a count of 1: the greatest common divisor of sorted `probs`."""
    ratios = [p / probs[0] for p in probs[:20] if p < math.inf]
    fitting = (n for n in range(1, 2000) if all((n * r + 0.01) % 1 < 0.02 for r in ratios))
    return probs[0] / next(fitting, 1)


def read_listing(path: Path, known: Collection[str] | None, encoding: str | None = None) -> Listing:
    """Read a file in the layout that fits all its lines.

    Several layouts may fit, as when the words are numbers. The one that finds the most `known`
    words then wins, or the one that finds the most distinct words if `known` is None.
    """
    lines = _lines(path, encoding)
    rows = _spelled(_fields(lines), known)
    if rows and rows[0][1][0].startswith(";KategProblem"):
        # mkcls writes statistics after the classes, on lines that start with `;`.
        listed = takewhile(lambda row: not row[1][0].startswith(";"), rows[1:])
        return Listing("cats", list(_cats(path, list(listed), known, encoding)))
    if rows and all(len(fields) == 1 and re.match(r"\d+:", fields[0]) for _, fields in rows):
        return Listing("cats", list(_cats(path, rows, known, encoding)))
    if not rows:
        raise ClustlmError(f"{path}: holds no classes. Give lines of `word<TAB>class`.")

    # Try the spreadsheet reading first, so that it wins a tie with the whitespace-split reading.
    table = None
    with suppress(ClustlmError):
        table = word_rows(lines, path, weights=False)
    fitting, furthest, furthest_row = [], 0, 0
    for candidate, (layout, parse) in product([_spelled(table or [], known), rows], _LAYOUTS):
        entries = []
        for number, fields in candidate:
            try:
                entries.append(parse(fields))
            except ValueError:
                furthest = max(furthest, number if candidate is rows else 0)
                furthest_row = max(furthest_row, number)
                break
        else:
            fitting += [Listing(layout, entries, candidate is not rows)] if entries else []
    # Prefer a spreadsheet reading that finds any words. In the whitespace-split reading, a header
    # or quotes would inflate the number of words found.
    fitting = [one for one in fitting if one.is_table and _coverage(one, known)] or fitting
    best = max(fitting, key=lambda listing: _coverage(listing, known), default=None)
    # A `word class` file with a damaged line may still parse as SRILM's `CLASS word`, with words
    # and classes swapped. Report the damaged line instead.
    if best is None or (not best.is_table and furthest > rows[0][0] and _is_backwards(best, known)):
        raise ClustlmError(
            f"{path}, line {furthest_row}: not `word class`, Brown's `bits word count` or SRILM's "
            "`CLASS [p] word`, one layout throughout. Mend the line, or give a file of classes."
        )
    return best


def srilm_listing(
    path: Path, encoding: str | None = None
) -> list[tuple[str, float | None, list[str]]]:
    """The class, the probability if it is given, and the words on each line of SRILM's classes."""
    entries: list[tuple[str, float | None, list[str]]] = []
    for number, (label, *fields) in _fields(_lines(path, encoding)):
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


def _fields(lines: Iterable[str]) -> Rows:
    rows = ((number, _FIELD.findall(line)) for number, line in enumerate(lines, start=1))
    return [row for row in rows if row[1]]


def _lines(path: Path, encoding: str | None) -> list[str]:
    return [*lines_in(text_blocks(path, encoding, lenient=True, exact=True))]


def _spelled(rows: Rows, known: Collection[str] | None) -> Rows:
    """The fields without CSV's quotes, and spelled as the `known` words are if those are given."""
    spell = (EXACT if known is None else Spelling(known)).word
    as_written = known or ()
    return [(n, [f if f in as_written else spell(unquoted(f)) for f in r if f]) for n, r in rows]


def _coverage(listing: Listing, known: Collection[str] | None) -> int:
    return sum(known is None or word in known for word in {entry.word for entry in listing.entries})


def _is_backwards(listing: Listing, known: Collection[str] | None) -> bool:
    labels = {entry.label for entry in listing.entries}
    return sum(known is None or label in known for label in labels) > _coverage(listing, known)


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


def _cats(
    path: Path, rows: Rows, known: Collection[str] | None, encoding: str | None
) -> Iterator[Entry]:
    """The entries of mkcls's `id:w1,w2,` lines. A comma stays in a word if that word is `known`."""
    if known is None:
        if path.suffix != ".cats" or not path.with_suffix("").is_file():
            raise ClustlmError(
                f"{path}: its commas may be parts of words. Load the `word class` file that mkcls "
                "wrote beside it, or read it with a text: cluster(text, method='file', path=...)."
            )
        beside = read_listing(path.with_suffix(""), None, encoding)
        known = {entry.word for entry in beside.entries}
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
