"""The one reader of files that list phrases: tables, plain lists and JSON, as people keep them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from clustlm.core.errors import ClustlmError, log
from clustlm.text.layouts.doubts import is_rasa
from clustlm.text.layouts.json_records import json_records
from clustlm.text.layouts.tables import SAMPLE_LINES, headers, rows_of, sample_rows
from clustlm.text.lines import MAX_LINE_LENGTH, MAX_ROW_LENGTH, lines_in, text_blocks

_COLUMNS = {
    "slot": re.compile(r"(slot|class|entity|type|category|label|tag)([ _]?(name|type))?"),
    "phrase": re.compile(r"(new[ _]?)?(phrase|value|name|text|word|hotword|entry|item)s?"),
    "weight": re.compile(r"(weight|count|freq|frequency|prob|probability)s?"),
    "like": re.compile(r"(like|known|similar)([ _]?(to|words?))?"),
    "spoken": re.compile(r"spoken([ _]?(forms?|as))?"),
}
"""The names that each column may have in a header, or each field in JSON."""
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*["{])')
_COMMENT = re.compile(r"\s*#+(\s|$)|```")
_BOOST = re.compile(r"([ \t]+:-?\d+(\.\d*)?|(?<=[^\W\d]):\d+\.\d+)( +[#@]\S+)*\s*$")
"""The score after a hotword, as sherpa-onnx writes it. It is no count, so it is dropped."""
_RHASSPY = re.compile(r"\([^()|\d]+\|[^()\d]*\)|(^|\s)(\[[a-z ]+\]|[a-z]+:[a-z_]+)(\s|$)")
_SURELY_RHASSPY = re.compile(r"\|[^()]*\):\w")


class Row(NamedTuple):
    """A line of a table, or an item of JSON."""

    place: str
    """Its location, formatted as the start of an error message."""
    cells: list[Any]
    spoken: Any = None
    is_named: bool = False
    """Whether a header or JSON's keys gave the order of the cells."""


def rows_in(
    path: Path, encoding: str | None, columns: tuple[str, ...], least: int, *, commas: bool
) -> Iterator[Row]:
    """The rows of a file, with any named columns in the order of `columns`.

    A row must have the first `least` columns. Without `commas`, a comma or a semicolon is part of
    the phrase, unless the file is named .csv or has a header.
    """
    lines = lines_in(text_blocks(path, encoding, longest=MAX_LINE_LENGTH))
    start = [*islice(lines, SAMPLE_LINES)]
    if _JSON.match("\n".join(start)):
        for place, item in json_records(chain(start, lines), path):
            yield named_row(f"{place}: ", item, columns, least) or Row(f"{place}: ", [item])
        return
    _name_other_syntax(start, path)
    lines = _content(chain(start, lines), path)
    sample = [*islice(lines, SAMPLE_LINES)]
    is_csv, order = ".csv" in path.suffixes, None
    skipped = int("".join(sample[:1]).startswith("sep="))
    delimiter = _delimiter(sample[skipped:], is_csv or commas, "," if is_csv or least > 1 else "\t")
    for header in headers(sample, "\t;,"):
        numbers = dict(zip(header.names, range(len(header.names)), strict=False))
        places = _named(numbers, (*columns, "spoken"))
        if None not in places[:least] and sum(place is not None for place in places) > 1:
            delimiter, skipped, order = header.delimiter, header.number, places
            break
    else:
        skipped += is_csv and bool(_COLUMNS["phrase"].fullmatch("".join(sample[:1]).lower()))
    untitled = chain([""] * skipped, islice(chain(sample, lines), skipped, None))
    for number, cells in rows_of(untitled, delimiter, path):
        row, spoken = [cell.strip() for cell in cells], None
        if order:
            *row, spoken = ("" if i is None else "".join(row[i : i + 1]) for i in order)
        while row and not row[-1]:
            row.pop()
        if delimiter == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", "".join(row[least:][-1:])):
            raise ClustlmError(
                f"{path}, line {number}: the point in {row[-1]} may be a decimal one, or stand "
                "between thousands. Write the number with a decimal comma, or with neither."
            )
        if row:
            yield Row(f"{path}, line {number}: ", row, spoken, bool(order))


def named_row(place: str, item: Any, columns: tuple[str, ...], least: int) -> Row | None:
    """A record with named fields, or a list of cells, as a row. None if it is neither."""
    is_named = isinstance(item, Mapping)
    *cells, spoken = _named(item, (*columns, "spoken")) if is_named else [None]
    cells = item if isinstance(item, list) else cells
    # If the first cell is no string, keys such as `type` and `name` are slot names, not columns.
    is_row = (
        cells
        and None not in cells[:least]
        and isinstance(cells[0], str if least > 1 else str | int)
    )
    return Row(place, cells, spoken, is_named) if is_row else None


def _content(lines: Iterable[str], path: Path) -> Iterator[str]:
    """The lines without comments and hotwords' scores. They keep their numbers."""
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_ROW_LENGTH:
            raise ClustlmError(
                f"{path}, line {number}: has over {MAX_ROW_LENGTH:,} characters. Check the file's "
                "line ends."
            )
        yield (
            ""
            if "#" in line and _COMMENT.match(line)
            else _BOOST.sub("", line)
            if ":" in line
            else line
        )


def _name_other_syntax(sample: list[str], path: Path) -> None:
    if is_rasa(sample):
        raise ClustlmError(
            f"{path}: this is Rasa's training data. Write each entry of its lookup tables as "
            "slot<TAB>phrase."
        )
    filled = [(number, line[:1000]) for number, line in enumerate(sample, start=1) if line.strip()]
    sure, likely = (
        [n for n, line in filled if mark.search(line)] for mark in (_SURELY_RHASSPY, _RHASSPY)
    )
    if sure or 3 * len(likely) > len(filled):
        message = (
            f"{path}, line {(sure or likely)[0]}: has Rhasspy's syntax, such as (a | b), "
            "[optional] or word:value, which is not read. Write each phrase out in full."
        )
        if sure:
            raise ClustlmError(message)
        log.warning(message)


def _delimiter(sample: list[str], commas: bool, default: str) -> str:
    """The first delimiter that most lines have, or else the default."""
    rows = {one: sample_rows(sample, one) for one in ("\t;," if commas else "\t")}
    common = (one for one in rows if 2 * sum(len(row) > 1 for row in rows[one]) > len(rows[one]))
    # In a list where few lines have a second column, prose would have a space after its commas.
    marks = re.findall(r"[,;].", "\n".join(sample)) if commas and default == "\t" else []
    is_tight = marks and all(mark[1].isalpha() for mark in marks) and "\t" not in "".join(sample)
    return next(common, marks[0][0] if is_tight else default)


def _named(fields: Mapping[Any, Any], columns: tuple[str, ...]) -> list[Any]:
    """The value of each of `columns` among some named fields, or None."""
    return [
        next((v for k, v in fields.items() if _COLUMNS[column].fullmatch(str(k).lower())), None)
        for column in columns
    ]
