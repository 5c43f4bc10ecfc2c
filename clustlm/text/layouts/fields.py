"""Finding the text in lines that hold more than words: JSON Lines, tables, and utterance ids."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, log
from clustlm.text.layouts.doubts import first_lines, why_not_plain
from clustlm.text.layouts.json_records import field_of, json_records, starts_like_json
from clustlm.text.layouts.tables import Header, delimiter_of, headers, rows_of
from clustlm.text.lines import lines_in

TEXT_NAMES = ("text", "sentence", "transcript", "transcription", "wrd", "content")
"""The names of the fields and columns that `data.field=auto` takes for the text."""
_LINES_AT_ONCE = 10_000
_CHOSEN = "has several fields, and only {!r} is read. Set data.field to another, or to `all`"
_COLUMN_NAME = re.compile(r"[^!?]{0,40}(?<![.\d])|\w+|Unnamed: \d+")
_RANGE = re.compile(r"([1-9]\d{0,3})(-([1-9]\d{0,3})?)?")


def chosen_text(blocks: Iterable[str], path: Path, field: str, said: set[str]) -> Iterator[str]:
    """The blocks of a file, with only the part of each line that `data.field` names.

    `said` collects the warnings, so that many files of one kind get only one.
    """

    def warn(message: str) -> None:
        if field == "auto" and message not in said:
            said.add(message)
            log.warning(f"{path} {message}.")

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
    header = _header(sample, path, field)
    if columns := _RANGE.fullmatch(field):
        first, is_range, last = columns.groups()
        part = slice(int(first) - 1, (int(last) if last else None) if is_range else int(first))
        delimiter = header.delimiter if header else delimiter_of(sample, path, asked=True)
        skipped = header.number if header else 0
        return _as_blocks(_column_texts(lines, path, delimiter, part, skipped))
    if header:
        warn(_CHOSEN.format(name := text_column(header.names) if field == "auto" else field))
        part = slice(index := header.names.index(str(name)), index + 1)
        texts = _column_texts(lines, path, header.delimiter, part, header.number, len(header.names))
        return _as_blocks(texts)
    only = sample[0].strip(' "')
    if only == field or (field == "auto" and ".csv" in path.suffixes and text_column([only])):
        return _as_blocks(_column_texts(lines, path, ",", slice(0, 1), 1, 1))
    if field != "auto":
        raise ClustlmError(
            f"{path}: its first line names no column {field!r}. Set data.field to a column's name, "
            "to its number, or to `2-` for all but the first."
        )
    if doubt := why_not_plain(head, path):
        warn("is read as plain text, but {}. {}".format(*doubt))
    return blocks


def text_column(names: Iterable[str]) -> str | None:
    """The one of `names` that usually holds the text, if there is one."""
    by_lower = {str(name).lower(): name for name in names}
    return next((by_lower[name] for name in TEXT_NAMES if name in by_lower), None)


def _header(sample: list[str], path: Path, field: str) -> Header | None:
    """The header that names the text's column, if the lines are a table.

    A line of prose can look like a header. So unless the file's name or `field` says that it is a
    table, every row must have as many cells as the header allows, and the delimiter must not be
    followed by a space as in prose.
    """
    is_asked = field != "auto" or not {".csv", ".tsv"}.isdisjoint(path.suffixes)
    for header in headers(sample, "\t,;|"):
        names, delimiter, size = header.names, header.delimiter, len(header.names)
        name = text_column(names) if field == "auto" or _RANGE.fullmatch(field) else field
        if name not in names or not header.rows or not all(map(_COLUMN_NAME.fullmatch, names)):
            continue
        if delimiter == "\t":  # empty cells at the end of a row are often trimmed
            fits = [max(names.index(name), 1) < len(row) <= size for row in header.rows]
        else:  # text in the last column often has commas that are not quoted
            fits = [len(r) == size or (len(r) > size and name == names[-1]) for r in header.rows]
        if is_asked and 2 * sum(fits) > len(fits):
            return header
        line = sample[header.number - 1]
        is_spaced = f"{delimiter} " in line or line.endswith("|")  # prose, or a table in Markdown
        if all(fits) and not (is_spaced or all(row[1].startswith(" ") for row in header.rows)):
            return header
    return None


def _json_texts(
    records: Iterable[tuple[str, Any]], field: str, warn: Callable[[str], None]
) -> Iterator[str]:
    name = None if field == "auto" else field
    for place, record in records:
        names = list(record) if isinstance(record, dict) else []
        if name is None and (name := text_column(names)):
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
    skipped: int,
    width: int | None = None,
) -> Iterator[str]:
    """The text in the columns `part` of each row.

    The first `skipped` lines become blank, so that the other lines keep their line numbers.
    """
    untitled = chain([""] * (skipped - 1), islice(lines, max(skipped - 1, 0), None))
    plain = enumerate(map(str.split, untitled), start=1)
    rows = rows_of(untitled, delimiter, path) if delimiter else plain
    for number, cells in rows:
        if number <= skipped or not "".join(cells).strip():
            part_of_row = []
        elif width and len(cells) > width == part.stop:
            part_of_row = [str(delimiter).join(cells[part.start :])]  # unquoted commas in the text
        elif delimiter and (len(cells) <= part.start or len(cells) > (width or len(cells))):
            raise ClustlmError(
                f"{path}, line {number}: has {len(cells)} column(s), so its text cannot be found. "
                "Mend the line, or read whole lines with data.field=all."
            )
        else:
            part_of_row = cells[part]
        yield " ".join(part_of_row)


def _as_blocks(texts: Iterator[str]) -> Iterator[str]:
    while some := list(islice(texts, _LINES_AT_ONCE)):
        yield "\n".join(some) + "\n"
