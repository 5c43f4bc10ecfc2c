"""Reading users' new phrases: a catalogue of slots, or phrases with similar known words."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from numbers import Real
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.text.layouts.json_records import json_records
from clustlm.text.layouts.tables import SAMPLE_LINES, headers, rows_of, sample_rows
from clustlm.text.lines import MAX_LINE_LENGTH, lines_in, text_blocks
from clustlm.text.paths import find_files
from clustlm.text.words.slots import Slot

_COLUMNS = {
    "slot": re.compile(r"(slot|class|entity|type|category|label|tag)([ _]?(name|type))?"),
    "phrase": re.compile(r"(new[ _]?)?(phrase|value|name|text|word|entry|item)s?"),
    "weight": re.compile(r"(weight|count|freq|frequency|prob|probability)s?"),
    "like": re.compile(r"(like|known|similar)([ _]?(to|words?))?"),
}
"""The names that each column may have in a header, or each field in JSON."""
_EXTENSIONS = re.compile(r"(\.(txt|tsv|csv|jsonl?|lst|list|gz|bz2|xz))+$", re.IGNORECASE)
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*["{])')
_MOST_WEIGHT = 1e15

Row = tuple[str, list[Any]]
"""A row's location, formatted as the prefix of an error message, and the row's cells."""


def read_catalogue(given: Any, encoding: str | None = None) -> dict[str, Slot]:
    """The phrases of each slot, from a dict, from files, or from a folder with a file per slot."""
    slots: dict[str, Slot] = {}
    for place, (name, phrase, weight) in _catalogue_rows(given, encoding):
        if not (isinstance(name, str) and name):
            raise ClustlmError(f"{place}a phrase has no slot. Write slot<TAB>phrase.")
        slot = slots.get(name) or slots.setdefault(name, Slot([], [], place))
        if phrase is not None:
            slot.phrases.append(_phrase(phrase, place))
            slot.weights.append(math.nan if weight in (None, "") else _weight(weight, place))
    return slots


def read_likenesses(given: Any, encoding: str | None = None) -> dict[str, list[str]]:
    """The known words that each phrase is like, from a dict, a list of phrases, or a file."""
    like: dict[str, list[str]] = {}
    for place, (phrase, *known) in _like_rows(given, encoding):
        words = chain.from_iterable(w if isinstance(w, list | tuple | set) else [w] for w in known)
        like.setdefault(_phrase(phrase, place), []).extend(_phrase(w, place) for w in words if w)
    if not like:
        raise ClustlmError(f"{given!s:.200}: holds no phrases. Give one or more.")
    return like


def _catalogue_rows(given: Any, encoding: str | None) -> Iterator[Row]:
    """Rows of slot, phrase and weight. A row whose phrase is None only declares the slot."""
    if isinstance(given, Mapping):
        for name, phrases in given.items():
            if isinstance(phrases, Path):
                yield from _slot_file(name, phrases, encoding)
            else:
                yield from _slot_rows(name, phrases, "")
        return
    is_empty = True
    for path in find_files(given):
        if path.is_relative_to(Path(given).expanduser()) and path != Path(given).expanduser():
            rows = _slot_file(_EXTENSIONS.sub("", path.name), path, encoding)
        else:
            rows = _table_file(path, encoding)
        for row in rows:
            is_empty = False
            yield row
    if is_empty:
        raise ClustlmError(f"{given}: holds no phrases. Write slot<TAB>phrase on each line.")


def _table_file(path: Path, encoding: str | None) -> Iterator[Row]:
    for place, cells in _rows(path, encoding, ("slot", "phrase", "weight"), least=2):
        if isinstance(cells[0], Mapping):
            for name, phrases in cells[0].items():
                yield from _slot_rows(name, phrases, place)
        elif cells[1:] and isinstance(cells[1], list | Mapping):
            yield from _slot_rows(cells[0], cells[1], place)
        elif 2 <= len(cells) <= 3:
            yield place, [*cells, None][:3]
        else:
            raise ClustlmError(
                f"{place}not slot<TAB>phrase, with an optional <TAB>weight. Mend it."
            )


def _slot_file(name: str, path: Path, encoding: str | None) -> Iterator[Row]:
    yield f"{path}: ", [name, None, None]
    for place, cells in _rows(path, encoding, ("phrase", "weight"), least=1):
        if isinstance(cells[0], Mapping):
            yield from _slot_rows(name, cells[0], place)
        elif len(cells) > 2:
            raise ClustlmError(f"{place}not a phrase, with an optional <TAB>weight. Mend it.")
        else:
            yield place, [name, *cells, None][:3]


def _slot_rows(name: Any, phrases: Any, place: str) -> Iterator[Row]:
    yield place, [name, None, None]
    if isinstance(phrases, Mapping):
        yield from ((place, [name, _phrase(p, place), weight]) for p, weight in phrases.items())
        return
    for item in (
        phrases if isinstance(phrases, Iterable) and not isinstance(phrases, str) else [phrases]
    ):
        cells = _named(item, ("phrase", "weight")) if isinstance(item, Mapping) else [item]
        yield place, [name, _phrase(cells[0], place), *cells[1:], None][:3]


def _like_rows(given: Any, encoding: str | None) -> Iterator[Row]:
    if isinstance(given, Path):
        rows = chain(*(_rows(p, encoding, ("phrase", "like"), least=1) for p in find_files(given)))
    elif isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        rows = chain(("", [phrase]) for phrase in given)
    else:
        rows = chain([("", [given])])
    for place, cells in rows:
        pairs = cells[0].items() if isinstance(cells[0], Mapping) else [cells]
        yield from ((place, [*pair]) for pair in pairs)


def _rows(path: Path, encoding: str | None, columns: tuple[str, ...], least: int) -> Iterator[Row]:
    """The rows of a table, or the items of JSON, with any named columns in the order of `columns`.

    A row must have the first `least` columns. If `least` is 1, a comma is read as part of the
    phrase, unless the file is named .csv or has a header.
    """
    lines = lines_in(text_blocks(path, encoding, longest=MAX_LINE_LENGTH))
    sample = [*islice(lines, SAMPLE_LINES)]
    lines = chain(sample, lines)
    if _JSON.match("\n".join(sample)):
        for place, item in json_records(lines, path):
            cells = _named(item, columns) if isinstance(item, Mapping) else item
            is_row = isinstance(cells, list) and cells and None not in cells[:least]
            # If the first cell is no string, keys such as `type` and `name` are slot names, not
            # columns.
            is_row = is_row and isinstance(cells[0], str)
            yield f"{place}: ", cells if is_row else [item]
        return
    is_csv, order = ".csv" in path.suffixes, None
    skipped = int("".join(sample[:1]).startswith("sep="))
    delimiter = _delimiter(sample[skipped:], "\t;," if is_csv or least > 1 else "\t")
    for header in headers(sample, "\t;,"):
        places = _named(dict(zip(header.names, range(len(header.names)), strict=False)), columns)
        if None not in places[:least] and sum(place is not None for place in places) > 1:
            delimiter, skipped, order = header.delimiter, header.number, places
            break
    else:
        skipped += is_csv and bool(_COLUMNS["phrase"].fullmatch("".join(sample[:1]).lower()))
    untitled = chain([""] * skipped, islice(lines, skipped, None))
    for number, cells in rows_of(untitled, delimiter, path):
        row = [cell.strip() for cell in cells]
        if order:
            row = ["".join(row[i : i + 1]) for i in order if i is not None]
        while row and not row[-1]:
            row.pop()
        if delimiter == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", "".join(row[least:])):
            raise ClustlmError(
                f"{path}, line {number}: the point in {row[-1]} may be a decimal one, or stand "
                "between thousands. Write the number with a decimal comma, or with neither."
            )
        if row and not (least > 1 and row[0].startswith("# ")):
            yield f"{path}, line {number}: ", row


def _delimiter(sample: list[str], delimiters: str) -> str:
    """The first of `delimiters` that most lines have, or else the last."""
    rows = {one: sample_rows(sample, one) for one in delimiters}
    common = (one for one in rows if 2 * sum(len(row) > 1 for row in rows[one]) > len(rows[one]))
    return next(common, delimiters[-1])


def _named(fields: Mapping[Any, Any], columns: tuple[str, ...]) -> list[Any]:
    """The value of each of `columns` among some named fields, or None."""
    return [
        next((v for k, v in fields.items() if _COLUMNS[column].fullmatch(str(k).lower())), None)
        for column in columns
    ]


def _phrase(value: Any, place: str) -> str:
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise ClustlmError(f"{place}{value!r:.40} is not a phrase. Give one or more words as a string.")


def _weight(value: Any, place: str) -> float:
    if isinstance(value, str) and re.fullmatch(r"(\d+,(\d\d?|\d{4,})|0,\d+)", value):
        # A decimal comma: the pattern rules out a thousands separator.
        value = value.replace(",", ".")
    with suppress(ValueError):
        if isinstance(value, str | Real) and 0 <= float(value) <= _MOST_WEIGHT:
            return float(value)
    raise ClustlmError(
        f"{place}{value!r:.40} is not a weight. Write a plain number of 0 or more, and in a CSV "
        "file put quotes around a phrase with a comma."
    )
