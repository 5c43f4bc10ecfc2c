"""Tables as spreadsheets, pandas and R save them: their rows, their delimiter and their header."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

from clustlm.core.errors import ClustlmError
from clustlm.text.lines import MAX_ROW_LENGTH

Rows = list[tuple[int, list[str]]]
"""The line number and the cells of each non-empty line."""

TITLE_LINES = 6
"""How many lines at the top of a table are searched for its header, which may follow a title."""
SAMPLE_LINES = 200
_WORD = re.compile(r"(word|token|term|form|vocab\w*)s?")
_CLASS = re.compile(r"(class|tag|[ux]?pos|cluster|categor|label)\w{0,8}")
_AMOUNT = re.compile(r"(count|freq|weight|prob|id|index|rank)\w{0,8}")
_QUOTED = re.compile(r'"(?:[^"]|"")*"')


class Header(NamedTuple):
    """A line near the top of a file, read as the names of a table's columns."""

    number: int
    """The line's number, from 1."""
    delimiter: str
    names: list[str]
    rows: list[list[str]]
    """The first rows below it."""


def rows_of(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and its cells. A quoted cell may run over several lines.

    Files separated by tabs or spaces rarely quote their cells. So CSV's quoting rules apply to them
    only if the first row starts with a quoted cell, as in files written by R.
    """
    lines, head = iter(lines), []
    for line in lines:
        head.append(line)
        if line.strip():
            break
    first, lines = "".join(head[-1:]).split(delimiter)[0], chain(head, lines)
    if delimiter in "\t " and not (len(first) > 1 and _QUOTED.fullmatch(first)):
        cut = (line.split(delimiter.strip(" ") or None) if line.strip() else [] for line in lines)
        yield from enumerate(([*map(unquoted, cells)] for cells in cut), start=1)
        return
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


def unquoted(cell: str) -> str:
    """A cell without its outer quotes, if a doubled quote inside shows that they are CSV's."""
    is_quoted = '""' in cell and '""' in cell[1:-1] and _QUOTED.fullmatch(cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def sample_rows(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The first non-empty rows of a table, stopping at a row that is malformed or cut off."""
    rows: list[list[str]] = []
    with suppress(ClustlmError):
        for _, cells in rows_of(lines[:SAMPLE_LINES], delimiter, Path()):
            rows += [cells] if "".join(cells).strip() else []
    return rows


def headers(lines: Sequence[str], delimiters: str) -> Iterator[Header]:
    """Every way to read one of the first lines as a header. The caller judges the names."""
    for start, delimiter in product(range(min(len(lines), TITLE_LINES)), delimiters):
        has_cells = delimiter in lines[start] and lines[start].strip(f"{delimiter} ")
        if has_cells and (rows := sample_rows(lines[start:], delimiter)):
            yield Header(start + 1, delimiter, [name.strip(' "') for name in rows[0]], rows[1:])


def delimiter_of(lines: Sequence[str], path: Path, *, asked: bool = False) -> str | None:
    """The delimiter of a table that may lack a header, or None if the lines may be prose.

    Prose has commas too. So unless the file is named .csv, a delimiter other than a tab counts only
    if every line has one with no space around it. Such a table must also have one column of
    numbers, ids or labels and another of longer text, unless the user `asked` for a column.
    """
    filled = [line for line in lines if line.strip()]
    for delimiter in "\t,;|":
        rows = sample_rows(filled, delimiter)
        if len({len(cells) for cells in rows}) != 1 or len(rows[0]) < 2:
            continue
        columns = ["\n".join(column) for column in zip(*rows, strict=True)]
        if delimiter == "\t":  # some texts put tabs between all words, or indent with them
            is_firm = " " in "".join(columns) and all("\t" in line.lstrip() for line in filled)
        else:
            short = [column.isascii() and " " not in column for column in columns]
            is_tight = all(re.search(rf"\S[{delimiter}](?!\d{{3}}\b)\S", line) for line in filled)
            has_labels = any(short) and not all(short)
            is_firm = ".csv" in path.suffixes or (is_tight and (asked or has_labels))
        if is_firm:
            return delimiter
    return None


def word_rows(lines: list[str], path: Path, *, weights: bool = True) -> Rows | None:
    """The rows of a table of words, or None if the lines should just be split at white space.

    If the table has a header, each row is reordered to the word, its classes and then, with
    `weights`, its weight.
    """
    if lines and re.fullmatch(r"sep=.", lines[0]):  # Excel's note of the delimiter
        lines = ["", *lines[1:]]
    for header in headers(lines, "\t;, "):
        titles = (line for line in lines[: header.number - 1] if not line.startswith("#"))
        if any(header.delimiter in line.strip(header.delimiter) for line in titles):
            continue  # that line is a row, so no header can follow it
        # R leaves the column of row numbers out of the header.
        is_numbered = lines[header.number - 1].startswith('"') and all(
            row[0] == str(n) and len(row) > len(header.names)
            for n, row in enumerate(header.rows, 1)
        )
        if columns := _named_columns(header._replace(names=[""] * is_numbered + header.names)):
            untitled = [""] * (header.number - 1) + lines[header.number - 1 :]
            rows = _filled(untitled, header.delimiter, path)
            return [(n, _picked(row, columns[0], columns[1] * weights)) for n, row in rows[1:]]
    found = _word_delimiter([line for line in lines if line.strip()])
    return _filled(lines, found, path) if found else None


def _filled(lines: list[str], delimiter: str, path: Path) -> Rows:
    rows = ((n, [cell.strip() for cell in cells]) for n, cells in rows_of(lines, delimiter, path))
    return [(number, cells) for number, cells in rows if any(cells)]


def _named_columns(header: Header) -> tuple[list[int], list[int]] | None:
    """The columns of the word and its classes, and that of any weight. None without a header."""
    cells = header.names
    words, classes, amounts = (
        [i for i, cell in enumerate(cells) if pattern.fullmatch(cell.lower())]
        for pattern in (_WORD, _CLASS, _AMOUNT)
    )
    has_index = cells[0] == ""  # pandas leaves its index column unnamed
    if len(words) != 1 or not (classes or amounts or has_index):
        return None
    # A first line such as `word POS` is an entry, not a header, if other words have that class too.
    named = {cells[i] for i in classes}
    if named and any(not named.isdisjoint(row[1:]) for row in header.rows):
        return None
    weights = [i for i in amounts if not re.fullmatch(r"(id|index|rank)?", cells[i].lower())]
    further = range(len(cells), len(cells) + 16) if classes == [len(cells) - 1] else ()
    return [*words, *classes, *further], weights[:1]


def _picked(cells: list[str], names: list[int], weights: list[int]) -> list[str]:
    """The chosen cells. An integer weight gets ".0", so that it is not mistaken for a class."""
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
