"""Finding the text in lines that hold more than words: JSON Lines, tables, and utterance ids."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, product, tee
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.corpus.json_records import field_of, json_records, starts_like_json
from clustlm.corpus.spreadsheets import TITLE_LINES, cells_of, sample_rows

log = logging.getLogger(__name__)

TEXT_NAMES = ("text", "sentence", "transcript", "transcription", "wrd", "content")
"""The names of the fields and columns that `data.field=auto` takes for the text."""
_SAMPLE_LENGTH, _SAMPLE_LINES, _LINES_AT_ONCE = 20_000, 200, 10_000
_CHOSEN = "has several fields, and only {!r} is read. Set data.field to another, or to `all`"
_RANGE = re.compile(r"([1-9]\d{0,3})(-([1-9]\d{0,3})?)?")
_COLUMN_NAME = re.compile(r"[^!?]{0,40}(?<![.\d])|\w+|Unnamed: \d+")
_CONLLU_LINE = re.compile(r"^\d+(\t[^\t\n]+){9}$", re.MULTILINE)
_TAG = re.compile(r"[^a-z]{1,24}|[BI]-.*")
_TAGGED_WORDS = {"/": r".+/[^/]{1,24}", "|": r".+\|[^|]{1,40}", "_": r".+_[^a-z_]{1,12}"}


def chosen_text(blocks: Iterable[str], path: Path, field: str, said: set[str]) -> Iterator[str]:
    """The blocks of a file, with only the part of each line that `data.field` names.

    `said` collects the warnings, so that many files of one kind get only one.
    """

    def warn(message: str) -> None:
        if field == "auto" and message not in said:
            said.add(message)
            log.warning("%s %s.", path, message)

    blocks = iter(blocks)
    head = next(blocks, "")
    blocks, sample = chain([head] if head else [], blocks), _first_lines(head)
    lines = (line for block in blocks for line in block[:-1].split("\n"))
    if field == "all" or not head.strip():
        return blocks
    if starts_like_json(head) and all(line.lstrip()[:1] in '[]{}"' for line in sample[:3]):
        return _as_blocks(_json_texts(json_records(lines, path), field, warn))
    if ".json" in path.suffixes and re.match(r'\s*\[\s*"', head):  # a list of sentences
        records = ((place, {"text": item}) for place, item in json_records(lines, path))
        return _as_blocks(_json_texts(records, "text", warn))
    if columns := _RANGE.fullmatch(field):
        first, is_range, last = columns.groups()
        part = slice(int(first) - 1, (int(last) if last else None) if is_range else int(first))
        delimiter = _delimiter(sample, path)
        skipped = int(bool(delimiter and _text_column(_header(sample, delimiter))))
        return _as_blocks(_column_texts(lines, path, delimiter, part, skipped))
    for start, delimiter in product(range(TITLE_LINES), "\t,;|"):
        names = (
            _header(sample[start:], delimiter) if sample[start:] and sample[start].strip() else []
        )
        name = _text_column(names) if field == "auto" else field
        if name and name in names:
            warn(_CHOSEN.format(name))
            part = slice(names.index(name), names.index(name) + 1)
            return _as_blocks(_column_texts(lines, path, delimiter, part, start + 1, len(names)))
    only = sample[0].strip(' "')
    if only == field or (field == "auto" and ".csv" in path.suffixes and _text_column([only])):
        return _as_blocks(_column_texts(lines, path, ",", slice(0, 1), 1, 1))
    if field != "auto":
        raise ClustlmError(
            f"{path}: its first line names no column {field!r}. Set data.field to a column's name, "
            "to its number, or to `2-` for all but the first."
        )
    if doubt := why_not_plain(head, path):
        warn("is read as plain text, but {}. {}".format(*doubt))
    return blocks


def why_not_plain(text: str, path: Path) -> tuple[str, str] | None:
    """If a text seems to hold more than words, such as tags or ids: what it holds, and a remedy."""
    lines = _first_lines(text)
    rows = [line.split() for line in lines if line.strip()]
    if sum(map(starts_like_json, lines)) > len(lines) / 2 or starts_like_json(text):
        return "looks like JSON", "Remove any lines that are not, and set data.field"
    if len(_CONLLU_LINE.findall(text[:_SAMPLE_LENGTH])) >= 2:
        return "looks like data=conllu", "Use that for a treebank"
    if tag_separator(text):
        return "looks like data=tagged", "Use that to part the words from their tags"
    if len(rows) < 3:
        return None
    if _is_token_a_line(lines):
        return "looks like data=conll", "Use that for a word and its tags on each line"
    if _delimiter(lines, path):
        return "looks like a table", "Set data.field to the name or number of the text's column"
    firsts = [row[0] for row in rows]
    if all(first.startswith("__label__") for first in firsts):
        return "has a label before each line", "Set data.field=2- to drop it"
    if (
        len(set(firsts)) == len(firsts)
        and max(map(len, rows)) > 1
        and all(re.search(r"\d|_", first) for first in firsts)
    ):
        return "has an id before each line", "Set data.field=2- to drop it"
    if all(re.fullmatch(r"\(\S*[\d_]\S*\)", row[-1]) for row in rows):
        return "has an (id) after each line, as a trn file does", "Remove those ids"
    return None


def tag_separator(text: str, least: int = 5) -> str | None:
    """The separator between word and tag, if nearly all of the text's first tokens have one."""
    words = [word for word in text[:4000].split() if word not in ("<s>", "</s>")]
    for separator, pattern in _TAGGED_WORDS.items():
        if sum(bool(re.fullmatch(pattern, word)) for word in words) >= max(least, 0.8 * len(words)):
            return separator
    return None


def _first_lines(text: str) -> list[str]:
    whole = text[:_SAMPLE_LENGTH].split("\n")[:-1]
    return whole[:_SAMPLE_LINES] or [text[:_SAMPLE_LENGTH]]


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


def _delimiter(lines: list[str], path: Path) -> str | None:
    """The column delimiter, or None if the lines are not a table.

    In prose a space follows each comma, so commas count only if every line has one with no space
    beside it, or if the file is named .csv.
    """
    filled = [line for line in lines if line.strip()]
    if all("\t" in line.lstrip() for line in filled):
        # Some texts put tabs between words. A real table has spaces inside its cells as well.
        is_table = len({line.count("\t") for line in filled}) == 1 and " " in "".join(filled)
        return "\t" if is_table else None
    for delimiter in ",;|":
        is_tight = all(re.search(rf"\S[{delimiter}](?!\d{{3}}\b)\S", line) for line in filled)
        if is_tight or ".csv" in path.suffixes:
            rows = sample_rows(filled, delimiter)
            if len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1:
                return delimiter
    return None


def _header(lines: list[str], delimiter: str) -> list[str]:
    """The names of a table's columns, or none if its first line is no header."""
    filled = [line for line in lines if line.strip()]
    rows = (
        [line.split("\t") for line in filled]
        if delimiter == "\t"
        else sample_rows(filled, delimiter)
    )
    if len(rows) < 2 or len(rows[0]) < 2 or len(rows[1]) < len(rows[0]):
        return []
    names = [name.strip(' "') for name in rows[0]]
    # A line of prose may look like a header, but the lines below it then vary in their commas.
    widths = [len(row) for row in rows[1:]]
    is_even = delimiter == "\t" or widths.count(len(names)) > len(widths) / 2
    is_prose = (
        all(" " in line and not re.search(rf"[{delimiter}]\S", line) for line in filled)
        and delimiter != "\t"
    )
    return names if is_even and not is_prose and all(map(_COLUMN_NAME.fullmatch, names)) else []


def _text_column(names: Iterable[str]) -> str | None:
    by_lower = {name.lower(): name for name in names}
    return next((by_lower[name] for name in TEXT_NAMES if name in by_lower), None)


def _json_texts(
    records: Iterable[tuple[str, Any]], field: str, warn: Callable[[str], None]
) -> Iterator[str]:
    name = None if field == "auto" else field
    for place, record in records:
        names = list(record) if isinstance(record, dict) else []
        if name is None and (name := _text_column(names)):
            warn(_CHOSEN.format(name))
        value: Any = name and field_of(record, name)
        if isinstance(value, list) and all(isinstance(token, str) for token in value):
            value = " ".join(value)
        if value is None and name in names:
            value = ""
        if not isinstance(value, str):
            wanted = f"string {name!r}" if name else "field called text"
            raise ClustlmError(
                f"{place}: this JSON record has no {wanted}. Set data.field to one of "
                f"{', '.join(names)[:200]}, or to `all` for whole lines."
            )
        if re.search("[\0\ud800-\udfff]", value):
            raise ClustlmError(f"{place}: holds a NUL or half a surrogate pair. Mend it.")
        yield value.replace("\r\n", "\n").strip("\n")


def _column_texts(
    lines: Iterable[str],
    path: Path,
    delimiter: str | None,
    part: slice,
    headers: int,
    width: int | None = None,
) -> Iterator[str]:
    """The text in the columns `part` of each row.

    The first `headers` lines become blank, so that the other lines keep their line numbers.
    """
    first, lines = tee(lines)
    is_quoted = headers and next(first).startswith('"')  # R quotes every cell, the header's too
    del first
    if delimiter in ("\t", None) and not is_quoted:
        split = (line.split(delimiter) if line.strip() else [] for line in lines)
        rows: Iterable[tuple[int, list[str]]] = enumerate(split, start=1)
    else:
        rows = cells_of(lines, str(delimiter), path)
    for number, cells in rows:
        if number <= headers or not "".join(cells).strip():
            part_of_row = []
        elif width and len(cells) > width == part.stop:
            part_of_row = [str(delimiter).join(cells[part.start :])]  # unquoted commas in the text
        elif delimiter and (len(cells) <= part.start or len(cells) > (width or len(cells))):
            raise ClustlmError(
                f"{path}, line {number}: has {len(cells)} column(s), so its text cannot be found. "
                "Mend the line, or set data.field."
            )
        else:
            part_of_row = cells[part]
        yield " ".join(map(_unquoted, part_of_row) if delimiter == "\t" else part_of_row)


def _unquoted(cell: str) -> str:
    """A tab-separated cell without its CSV quoting.

    Most such files never quote, so the outer quotes are removed only if a doubled quote shows that
    a CSV writer added them.
    """
    if '""' in cell and re.fullmatch(r'"(?:[^"]|"")*"', cell):
        return cell[1:-1].replace('""', '"')
    return cell


def _as_blocks(texts: Iterator[str]) -> Iterator[str]:
    while some := list(islice(texts, _LINES_AT_ONCE)):
        yield "\n".join(some) + "\n"
