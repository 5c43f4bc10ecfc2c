"""Finding the text in records that hold more than words: JSON, tables, and lines with an id."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field as with_default
from itertools import chain, islice
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, log
from clustlm.text.damage import LOST_MARK, NUL_MARK, is_damaged, is_tolerated, mended
from clustlm.text.layouts.doubts import first_lines, why_not_plain
from clustlm.text.layouts.json_records import Record, field_of, numbered_records, starts_like_json
from clustlm.text.layouts.parquet import is_parquet, parquet_rows
from clustlm.text.layouts.tables import Header, delimiter_of, headers, rows_of

TEXT_NAMES = ("text", "sentence", "transcript", "transcription", "wrd", "content")
"""The names of the fields and columns that `data.field=auto` takes for the text."""
_CHARACTERS_AT_ONCE = 1 << 22
_COLUMN_NAME = re.compile(r"[^!?]{0,40}(?<![.\d])|\w+|Unnamed: \d+")
_RANGE = re.compile(r"([1-9]\d{0,3})(-([1-9]\d{0,3})?)?")
_NO_RECORD = 0

Numbered = Iterator[tuple[int, str]]
"""The number of each record's line, and its text."""


class Items(list[Any]):
    """The texts of some records. A line feed inside one ends a sentence.

    A table's header and its blank lines are empty texts too, because they end a document.
    """

    def __init__(self, numbers: Iterable[int], texts: Iterable[str]) -> None:
        super().__init__(texts)
        self.numbers = [*numbers]
        """The line on which each record starts, or its place in a JSON list or in Parquet."""

    def records(self) -> list[Any]:
        """The texts without those of a header or of blank lines."""
        return [text for text, n in zip(self, self.numbers, strict=True) if n != _NO_RECORD]


@dataclass(frozen=True)
class Field:
    """Where the text is in each record of some files."""

    name: str
    """The value of `data.field`."""
    key: str = "data.field"
    """What the user calls that setting."""
    _said: set[str] = with_default(default_factory=set)

    def texts(self, path: Path, blocks: Iterable[str]) -> Iterator[str | Items]:
        """The `blocks` of a plain text as they are, or else the texts of the file's records.

        The blocks of a Parquet file are never asked for.
        """
        if is_parquet(path):
            return _batches(self._of_records(self._parquet(path), path), path, lambda: False)
        blocks = iter(blocks)
        head = next(blocks, "")
        if self.name not in ("auto", "all") and not (is_json(head) or _RANGE.fullmatch(self.name)):
            head += next(blocks, "") if head.count("\n") < 2 else ""  # a pipe's header came alone
        lines = _Lines(blocks := chain([head] if head else [], blocks))
        if self.name != "all" and head.strip() and (texts := self._chosen(head, lines, path)):
            return _batches(texts, path, lambda: lines.is_drained)
        return _mended_blocks(blocks, path) if is_tolerated() else blocks

    def _chosen(self, head: str, lines: Iterable[str], path: Path) -> Numbered | None:
        """The text of each record, or None if the lines are plain text."""
        sample, field = first_lines(head), self.name
        if is_json(head):
            return self._of_records(numbered_records(lines, path), path)
        if ".json" in path.suffixes and re.match(r'\s*\[\s*"', head):  # a list of sentences
            records = (r._replace(value={"text": r.value}) for r in numbered_records(lines, path))
            return Field("text", self.key)._of_records(records, path)
        header = _header(sample, path, field)
        if columns := _RANGE.fullmatch(field):
            first, is_range, last = columns.groups()
            part = slice(int(first) - 1, (int(last) if last else None) if is_range else int(first))
            delimiter = header.delimiter if header else delimiter_of(sample, path, asked=True)
            return self._of_columns(lines, path, delimiter, part, header.number if header else 0)
        if header:
            name = str(self._column(header.names, path))
            part = slice(index := header.names.index(name), index + 1)
            width = len(header.names)
            return self._of_columns(lines, path, header.delimiter, part, header.number, width)
        only = sample[0].strip(' "')
        if only == field or (field == "auto" and ".csv" in path.suffixes and text_column([only])):
            return self._of_columns(lines, path, ",", slice(0, 1), 1, 1)
        if field != "auto":
            raise ClustlmError(
                f"{path}: its first line names no column {field!r}. Set {self.key} to a column's "
                "name, to its number, or to `2-` for all but the first."
            )
        if doubt := why_not_plain(head, path):
            self._warn(path, "is read as plain text, but {}. {}".format(*doubt))
        return None

    def _column(self, names: list[str], path: Path) -> str | None:
        """The one of these fields or columns that holds the text. A guess is named in a warning."""
        if self.name != "auto":
            return self.name
        name = text_column(names)
        if name and len(names) > 1 and not (is_tolerated() and name == "text"):
            remedy = f"Set {self.key} to another, or to `all`"
            self._warn(path, f"has several fields, and only {name!r} is read. {remedy}")
        return name

    def _warn(self, path: Path, message: str) -> None:
        if message not in self._said:  # many files of one kind get one warning
            self._said.add(message)
            log.warning(f"{path} {message}.")

    def _parquet(self, path: Path) -> Iterator[Record]:
        def choose(names: list[str]) -> str:
            name = self._column(names, path) or (names[0] if len(names) == 1 else "")
            if (column := name if name in names else name.partition(".")[0]) not in names:
                raise ClustlmError(
                    f"{path}: has no column {name or 'text'!r}. Set {self.key} to one of "
                    f"{', '.join(names):.200}."
                )
            return column

        for number, row in enumerate(parquet_rows(path, choose), start=1):
            is_named = self.name != "auto"
            yield Record(number, f"{path}, row {number}", row if is_named else _as_text(row))

    def _of_records(self, records: Iterable[Record], path: Path) -> Numbered:
        name, is_strict, has_text = None, not is_tolerated(), False
        for number, place, record, is_broken in records:
            names = list(record) if isinstance(record, dict) else []
            name = name or self._column(names, path)
            value: Any = name and field_of(record, name)
            if isinstance(value, list) and all(isinstance(token, str) for token in value):
                value = " ".join(value)
            if value is None and name in names:
                value = ""
            # The first record must have the field, or a misspelt name would score nothing but gaps.
            is_lost = not (isinstance(value, str) or is_strict)
            if is_lost and (has_text or is_broken or is_damaged("".join(names))):
                yield number, LOST_MARK
                continue
            has_text = True
            if not isinstance(value, str):
                wanted = f"string {name!r}" if name else "field called text"
                raise ClustlmError(
                    f"{place}: this record has no {wanted}. Set {self.key} to one of "
                    f"{', '.join(names)[:200]}, or to `all` for whole lines."
                )
            if is_strict and is_damaged(value):
                raise ClustlmError(f"{place}: holds a NUL or half a surrogate pair. Mend it.")
            yield number, value.replace("\r\n", "\n").strip("\n") + NUL_MARK * is_broken

    def _of_columns(
        self,
        lines: Iterable[str],
        path: Path,
        delimiter: str | None,
        part: slice,
        skipped: int,
        width: int | None = None,
    ) -> Numbered:
        """The text in the columns `part` of each row. The first `skipped` lines are no rows."""
        untitled = chain([""] * (skipped - 1), islice(lines, max(skipped - 1, 0), None))
        plain = enumerate(map(str.split, untitled), start=1)
        rows = rows_of(untitled, delimiter, path) if delimiter else plain
        for number, cells in rows:
            is_misshapen = len(cells) <= part.start or len(cells) > (width or len(cells))
            if number <= skipped or (
                skipped and (not cells or (not cells[1:] and cells[0].isspace()))
            ):
                yield _NO_RECORD, ""
            elif not (row := "".join(cells)).strip():
                yield number, ""
            elif width and len(cells) > width == part.stop:  # unquoted commas in the text
                yield number, str(delimiter).join(cells[part.start :])
            elif not (delimiter and is_misshapen):
                yield number, " ".join(cells[part]).replace("\r\n", "\n").strip("\n")
            elif is_damaged(row):
                yield number, LOST_MARK
            else:
                raise ClustlmError(
                    f"{path}, line {number}: has {len(cells)} column(s), so its text cannot be "
                    f"found. Mend the line, or set {self.key} to `all` for whole lines."
                )


def is_json(head: str) -> bool:
    """Whether the first block of a file is JSON with records, even if some lines are damaged."""
    lines = [line[:1000] for line in head.lstrip().split("\n", 5)[:5]]
    sound = [line for line in lines if not is_damaged(line)]
    if not all(line.lstrip()[:1] in '[]{}"' for line in sound[:3]):
        return False
    return starts_like_json("\n".join(sound)) or starts_like_json(head.replace(NUL_MARK, ""))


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


def _as_text(row: dict[str, Any]) -> dict[str, Any]:
    return {"text": next(iter(row.values()))}


class _Lines:
    """The lines of some blocks. It tells when the next line may have to wait for its block."""

    def __init__(self, blocks: Iterable[str]) -> None:
        self._blocks, self.is_drained = blocks, False

    def __iter__(self) -> Iterator[str]:
        for block in self._blocks:
            *lines, last, _ = block.split("\n")
            self.is_drained = False
            yield from lines
            self.is_drained = True
            yield last


def _batches(texts: Numbered, path: Path, must_wait: Callable[[], bool]) -> Iterator[Items]:
    """The records in batches. None is held back while the next one has yet to arrive."""
    batch, size = list[tuple[int, str]](), 0
    for numbered in chain(texts, [None]):
        if numbered:
            batch.append(numbered)
            size += len(numbered[1]) + 20
        if batch and (not numbered or size > _CHARACTERS_AT_ONCE or must_wait()):
            numbers, some = zip(*batch, strict=True)
            place = f"{path}, {'row' if is_parquet(path) else 'line'}"
            yield Items(numbers, mended(some, place, numbers) if is_tolerated() else some)
            batch, size = [], 0


def _mended_blocks(blocks: Iterable[str], path: Path) -> Iterator[str]:
    first = 1
    for block in blocks:
        numbers = range(first, first := first + block.count("\n"))
        if is_damaged(block):
            yield "\n".join([*mended(block.split("\n")[:-1], f"{path}, line", numbers), ""])
        else:
            yield block
