"""Tables as spreadsheets, pandas and R save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import MAX_ROW_LENGTH, numbered_lines

Rows = list[tuple[int, list[str]]]
"""The line number and the cells of each non-empty line."""

TITLE_LINES = 6
"""How many lines at the top of a table are searched for its header, which may follow a title."""
_WORD = re.compile(r"(word|token|term|form|vocab\w*)s?")
_CLASS = re.compile(r"(class|tag|[ux]?pos|cluster|categor|label)\w{0,6}")
_AMOUNT = re.compile(r"(count|freq|weight|prob|id|index|rank)\w{0,8}")
_SAMPLE_ROWS = 50


def cells_of(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and its cells. A quoted cell may run over several lines."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_LENGTH))
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, strict=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ClustlmError(
            f"{path}, line {number}: the quotes of this row do not pair up. Mend them."
        ) from error


def sample_rows(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The first rows of a table, up to any that is broken or that the sample cuts short."""
    rows: list[list[str]] = []
    try:
        for _, cells in islice(cells_of(lines, delimiter, Path()), _SAMPLE_ROWS):
            rows += [cells] if cells else []
    except ClustlmError:
        pass
    return rows


def word_rows(path: Path, encoding: str | None) -> tuple[Rows, bool]:
    """The rows of a word list or lexicon, and whether the file is a table that was cut into cells.

    If the table has a header, each row is reordered to the word, its classes and then its weight.
    If the file is not a table, each row has one cell, which holds the whole line.
    """
    lines = [line for _, line in numbered_lines(path, encoding, lenient=True)]
    if lines and re.fullmatch(r"sep=.", lines[0]):  # Excel's note of the delimiter
        lines[0] = ""
    for start, delimiter in product(range(min(len(lines), TITLE_LINES)), "\t;, "):
        titles = (line for line in lines[:start] if not line.startswith("#"))
        if any(delimiter in line.strip(delimiter) for line in titles):
            continue  # that line is a row, so no header can follow it
        if columns := _named_columns(lines[start:], delimiter):
            rows = _rows([""] * (start + 1) + lines[start + 1 :], delimiter, path)
            return [(number, _picked(cells, *columns)) for number, cells in rows], True
    if found := _word_delimiter([line for line in lines if line.strip()]):
        return _rows(lines, found, path), True
    return [(n, [line]) for n, line in enumerate(lines, start=1) if line.strip()], False


def _rows(lines: list[str], delimiter: str, path: Path) -> Rows:
    """The non-empty rows.

    If the delimiter is a tab or a space, CSV quoting applies only if every line starts with a
    quote.
    """
    if delimiter in "\t " and not all(line[0] == '"' for line in lines if line.strip()):
        split: Iterable = enumerate((line.split(delimiter.strip(" ") or None) for line in lines), 1)
    else:
        split = cells_of(lines, delimiter, path)
    stripped = ((number, [cell.strip() for cell in cells]) for number, cells in split)
    return [(number, cells) for number, cells in stripped if any(cells)]


def _named_columns(lines: list[str], delimiter: str) -> tuple[list[int], list[int]] | None:
    """The columns of the word and its classes, and that of any weight. None without a header."""
    cells = [cell.strip(' "') for cell in lines[0].split(delimiter)]
    words, classes, amounts = (
        [i for i, cell in enumerate(cells) if pattern.fullmatch(cell.lower())]
        for pattern in (_WORD, _CLASS, _AMOUNT)
    )
    has_index = cells[0] == "" and delimiter != " "  # pandas leaves its index column unnamed
    if len(words) != 1 or not (classes or amounts or has_index):
        return None
    # A first line such as `word POS` is an entry, not a header, if other words have that class too.
    named = {cells[i] for i in classes}
    if named and any(not named.isdisjoint(line.split(delimiter)[1:]) for line in lines[1:]):
        return None
    weights = [i for i in amounts if not re.fullmatch(r"(id|index|rank)?", cells[i].lower())]
    further = range(len(cells), len(cells) + 16) if classes == [len(cells) - 1] else ()
    return [*words, *classes, *further], weights[:1]


def _picked(cells: list[str], names: list[int], weights: list[int]) -> list[str]:
    """The chosen cells. A whole weight gets a decimal point, so as not to pass for a class."""
    named, weighted = ([(cells[i:] or [""])[0] for i in columns] for columns in (names, weights))
    whole = r"[1-9]\d{0,2}(,\d{3})+|\d+"
    return named + [w.replace(",", "") + ".0" if re.fullmatch(whole, w) else w for w in weighted]


def _word_delimiter(lines: list[str]) -> str | None:
    """The delimiter that follows the first word on every line, unless that is plain white space."""
    for delimiter in ";," if len(lines) > 1 else "":
        rows = sample_rows(lines, delimiter)
        unspaced = sum(len(cells[0].split()) <= 1 for cells in rows)
        if 2 * unspaced > len(rows) and all(delimiter in line for line in lines):
            return delimiter
    if len(lines) > 1 and all(re.match(r'".+"(\s|$)', line) for line in lines):
        return "\t" if "\t" in lines[0] else " "
    return None
