"""Finding the text in lines that hold more than words: JSON Lines, tables, and utterance ids."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, product, tee
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import lines_in
from clustlm.corpus.guessing import delimiter_of, first_lines, header_of, why_not_plain
from clustlm.corpus.json_records import field_of, json_records, starts_like_json
from clustlm.corpus.spreadsheets import TITLE_LINES, cells_of

log = logging.getLogger(__name__)

TEXT_NAMES = ("text", "sentence", "transcript", "transcription", "wrd", "content")
"""The names of the fields and columns that `data.field=auto` takes for the text."""
_LINES_AT_ONCE = 10_000
_CHOSEN = "has several fields, and only {!r} is read. Set data.field to another, or to `all`"
_RANGE = re.compile(r"([1-9]\d{0,3})(-([1-9]\d{0,3})?)?")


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
    blocks, sample = chain([head] if head else [], blocks), first_lines(head)
    lines = lines_in(blocks)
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
        delimiter = delimiter_of(sample, path)
        skipped = int(bool(delimiter and _text_column(header_of(sample, delimiter))))
        return _as_blocks(_column_texts(lines, path, delimiter, part, skipped))
    for start, delimiter in product(range(TITLE_LINES), "\t,;|"):
        names = (
            header_of(sample[start:], delimiter) if sample[start:] and sample[start].strip() else []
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
