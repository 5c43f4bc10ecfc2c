"""Reading records from JSON Lines, or from a file that is a single JSON document."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, chain
from pathlib import Path
from typing import Any, NamedTuple

from clustlm.core.errors import ClustlmError
from clustlm.text.damage import NUL_MARK, is_damaged, is_tolerated

MAX_NESTING = 100
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_OPENING = re.compile(r'\s*(\[\s*)?\{\s*"(?:[^"\\\n]|\\.){0,200}"\s*:')


def starts_like_json(sample: str) -> bool:
    """Whether a text opens with a JSON object, or with a list of them."""
    return bool(_OPENING.match(sample))


def parse_json(text: str, place: object) -> Any:
    """The value of a JSON text. Raises ValueError if it is not one."""
    if text.count("[") + text.count("{") > MAX_NESTING:
        brackets = re.finditer(r"[][{}]", _STRING.sub("", text))
        depths = accumulate(1 if bracket[0] in "[{" else -1 for bracket in brackets)
        if any(depth > MAX_NESTING for depth in depths):
            raise ClustlmError(
                f"{place}: its JSON is nested over {MAX_NESTING} levels deep. Flatten it."
            )
    return json.loads(text)


class Record(NamedTuple):
    """A line of JSON Lines, an item of a JSON list, or a row of Parquet."""

    number: int
    place: str
    value: Any
    is_damaged: bool = False
    """Whether its syntax is broken. Its `value` is then None, unless only NULs were at fault."""


def json_records(lines: Iterable[str], path: Path) -> Iterator[tuple[str, Any]]:
    """Each record's place in the file, and its value."""
    return ((record.place, record.value) for record in numbered_records(lines, path))


def numbered_records(lines: Iterable[str], path: Path) -> Iterator[Record]:
    """The records of a file. Blank lines are none."""
    numbered = ((number, line) for number, line in enumerate(lines, start=1) if line.strip())
    for index, (number, line) in enumerate(numbered):
        place = f"{path}, line {number}"
        try:
            value = parse_json(line.lstrip("\ufeff"), place)
        except ValueError as error:
            if is_damaged(line) or (index and is_tolerated()):
                yield Record(number, place, _without_nuls(line, place), is_damaged=True)
                continue
            if index:
                raise ClustlmError(f"{place}: not one whole JSON object. Mend it.") from error
            place, value = str(path), _document(chain([(number, line)], numbered), path)
        if isinstance(value, list) and not index:
            yield from (Record(n, f"{place}, item {n}", item) for n, item in enumerate(value, 1))
        else:
            yield Record(number, place, value)


def _without_nuls(line: str, place: str) -> Any:
    with suppress(ValueError):
        return parse_json(line.replace(NUL_MARK, " "), place)
    return None


def field_of(record: Any, *names: str) -> Any:
    """The first of the named fields that an object has, or None. `a.b` names a field in a field."""
    if not isinstance(record, dict):
        return None
    for name in names:
        if name in record:
            return record[name]
        outer, dot, inner = name.partition(".")
        if dot and (value := field_of(record.get(outer), inner)) is not None:
            return value
    return None


def _document(numbered: Iterator[tuple[int, str]], path: Path) -> Any:
    numbers, lines = zip(*numbered, strict=True)
    try:
        return parse_json("\n".join(lines), path)
    except ValueError as error:
        # An error at the start of the second line means that the first was cut short.
        line = getattr(error, "lineno", 1)
        line -= line == 2 and getattr(error, "colno", 0) == 1
        raise ClustlmError(
            f"{path}, line {numbers[line - 1]}: neither one whole JSON object nor part of a JSON "
            "document. Mend it."
        ) from error
