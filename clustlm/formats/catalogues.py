"""Reading users' new phrases: a catalogue of slots, or phrases with similar known words."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, log
from clustlm.formats.phrase_lists import Row, named_row, rows_in
from clustlm.text.paths import find_files
from clustlm.text.words.slots import Likeness, Slot

LONGEST_PHRASE = 20_000
"""In characters. Building a prefix tree takes a step for each word of the longest phrase."""
_EXTENSIONS = re.compile(r"(\.(txt|tsv|csv|jsonl?|lst|list|gz|bz2|xz|zst))+$", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d+)?")
_MOST_WEIGHT = 1e15


def read_catalogue(given: Any, encoding: str | None = None) -> dict[str, Slot]:
    """The phrases of each slot, from a dict, from files, or from a folder with a file per slot."""
    slots: dict[str, Slot] = {}
    for place, (name, phrase, weight), spoken, _ in _catalogue_rows(given, encoding):
        if not (isinstance(name, str) and name):
            raise ClustlmError(f"{place}a phrase has no slot. Write slot<TAB>phrase.")
        slot = slots.get(name) or slots.setdefault(name, Slot([], [], [], place))
        if phrase is not None:
            slot.phrases.append(_phrase(phrase, place))
            slot.weights.append(_weight(weight, place))
            slot.spoken.append(_spoken(spoken, place))
    return slots


def read_likenesses(given: Any, encoding: str | None = None) -> dict[str, Likeness]:
    """What is said of each new phrase, in a dict, a list of phrases, or a file."""
    like: dict[str, Likeness] = {}
    for place, (phrase, known, weight), spoken, _ in _like_rows(given, encoding):
        words = chain.from_iterable(w if isinstance(w, list | tuple | set) else [w] for w in known)
        old = like.get(phrase := _phrase(phrase, place), Likeness((), math.nan, ()))
        hosts = old.hosts + tuple(_phrase(word, place) for word in words if word)
        count = old.weight if weight in (None, "") else _weight(weight, place)
        like[phrase] = Likeness(hosts, count, old.spoken + _spoken(spoken, place))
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
    for row in rows_in(path, encoding, ("slot", "phrase", "weight"), 2, commas=True):
        place, cells = row[:2]
        if isinstance(cells[0], Mapping):
            for name, phrases in cells[0].items():
                yield from _slot_rows(name, phrases, place)
        elif cells[1:] and isinstance(cells[1], list | Mapping):
            yield from _slot_rows(cells[0], cells[1], place)
        elif 2 <= len(cells) <= 3:
            yield Row(place, [*cells, None][:3], row.spoken)
        else:
            raise ClustlmError(
                f"{place}not slot<TAB>phrase, with an optional <TAB>weight. Mend it, or name the "
                "columns in a header."
            )


def _slot_file(name: str, path: Path, encoding: str | None) -> Iterator[Row]:
    yield Row(f"{path}: ", [name, None, None])
    for place, cells, spoken, _ in rows_in(path, encoding, ("phrase", "weight"), 1, commas=False):
        if isinstance(cells[0], Mapping):
            yield from _slot_rows(name, cells[0], place)
        elif len(cells) > 2:
            raise ClustlmError(f"{place}not a phrase, with an optional <TAB>weight. Mend it.")
        else:
            yield Row(place, [name, *cells, None][:3], spoken)


def _slot_rows(name: Any, phrases: Any, place: str) -> Iterator[Row]:
    yield Row(place, [name, None, None])
    if isinstance(phrases, Mapping):
        yield from (Row(place, [name, _phrase(p, place), weight]) for p, weight in phrases.items())
        return
    is_list = isinstance(phrases, Iterable) and not isinstance(phrases, str)
    for item in phrases if is_list else [phrases]:
        row = isinstance(item, Mapping) and named_row(place, item, ("phrase", "weight"), 1)
        _, cells, spoken, _ = row or Row(place, [item])
        yield Row(place, [name, _phrase(cells[0], place), *cells[1:], None][:3], spoken)


def _like_rows(given: Any, encoding: str | None) -> Iterator[Row]:
    """Rows of the phrase, a list of its known words, and its weight."""
    if isinstance(given, Path):
        yield from chain.from_iterable(_like_file(path, encoding) for path in find_files(given))
        return
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    for item in given if is_list else [given]:
        pairs = item.items() if isinstance(item, Mapping) else [(item, None)]
        yield from (Row("", [phrase, [known], None]) for phrase, known in pairs)


def _like_file(path: Path, encoding: str | None) -> Iterator[Row]:
    rows = [*rows_in(path, encoding, ("phrase", "like", "weight"), 1, commas=True)]
    for place, cells, spoken, is_named in _without_scores(rows, path):
        if is_named:
            phrase, known, weight = [*cells, None, None][:3]
            yield Row(place, [phrase, [known], weight], spoken)
            continue
        for phrase, *known in cells[0].items() if isinstance(cells[0], Mapping) else [cells]:
            weight = known.pop() if known and _NUMBER.fullmatch(str(known[-1])) else None
            yield Row(place, [phrase, known, weight])


def _without_scores(rows: list[Row], path: Path) -> list[Row]:
    """FunASR's lists have a score after each phrase, with only a space between them."""
    are_bare = all(len(row.cells) == 1 and not row.is_named for row in rows)
    parts = [str(row.cells[0]).rpartition(" ") for row in rows if are_bare]
    scored = [bool(phrase and _NUMBER.fullmatch(score)) for phrase, _, score in parts]
    if 2 * sum(scored) <= len(rows) or ".json" in path.suffixes:
        return rows
    log.warning(
        f"{path}: its lines end in numbers, which are taken for hotword scores and dropped. If "
        "they are part of the phrases, add a tab and a weight to each line."
    )
    each = zip(rows, parts, scored, strict=True)
    return [row._replace(cells=[part[0]]) if has_score else row for row, part, has_score in each]


def _spoken(value: Any, place: str) -> tuple[str, ...]:
    """The spoken forms in a cell, which has `|` between them, or in a list."""
    if not value:
        return ()
    forms = value if isinstance(value, list | tuple) else str(value).split("|")
    return tuple(_phrase(form, place) for form in forms if str(form).strip())


def _phrase(value: Any, place: str) -> str:
    if isinstance(value, str) and len(value) > LONGEST_PHRASE:
        raise ClustlmError(
            f"{place}a phrase has over {LONGEST_PHRASE:,} characters. Give each its own line."
        )
    if isinstance(value, str) and value.strip():
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise ClustlmError(f"{place}{value!r:.40} is not a phrase. Give one or more words as a string.")


def _weight(value: Any, place: str) -> float:
    """A weight, or NaN if none is given."""
    if value in (None, ""):
        return math.nan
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
