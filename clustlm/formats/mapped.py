"""A saved folder as numpy arrays. This needs no torch."""

import json
import lzma
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.spelling import NEVER
from clustlm.core.values import Stored
from clustlm.formats import structure as layout
from clustlm.formats.tensors import array_checksum, read_arrays
from clustlm.text.reading import Reading
from clustlm.text.words.forms import WrittenForms
from clustlm.text.words.subwords import Subwords

MOST_CHECKED = 1 << 28
"""A look-up compares the checksum of a compact file up to this size, which takes 0.1 s at most."""
_FORMAT_1: dict[str, dict[str, Any]] = {
    "vocabulary": {"reading": None},
    "backoff_chain": {"start_log_prob": NEVER},
    "expansions": {"leak": 0.0, "max_parses": 1 << 30},
}
"""The fields that the look-up reads and format 1 lacks, with the values that it implies."""


def stored_values(path: Path, *, paged: bool = False, checked: bool = True) -> dict[str, Any]:
    """The named values of a save. Each object that holds arrays is a `Stored`.

    `paged` arrays stay in their file: see `core/paging.py`. `checked` reads them all, to compare
    their checksum.
    """
    place = layout.saved_place(path)
    return _values(place, layout.read_structure(place), checked, paged=paged)


def values_for_lookup(path: Path) -> dict[str, Any]:
    """`stored_values`, but a compact file is mapped, and a large one is not read to check it."""
    place = layout.saved_place(path)
    structure = layout.read_structure(place)
    is_compact = any(made["kind"] == "packed_chain" for made in structure["objects"])
    checked = not is_compact or place.stat().st_size <= MOST_CHECKED
    return _values(place, structure, checked, mapped=is_compact)


def _values(place: Path, structure: Any, checked: bool, **how: bool) -> dict[str, Any]:
    with layout.reading(place):
        arrays = read_arrays(place / layout.TENSORS if place.is_dir() else place, **how)
        if checked and array_checksum(arrays) != structure["crc32"]["tensors"]:
            raise ValueError("the tensors' checksum differs")
        return layout.assemble(structure, arrays, _made)


def _made(kind: str, fields: dict[str, Any]) -> Any:
    if kind in _MADE_AT_ONCE:
        return _MADE_AT_ONCE[kind](**fields)
    return Stored(kind, **_FORMAT_1.get(kind, {}) | fields)


def _unsqueezed(data: NDArray, dtype: str | None, shape: tuple[int, ...] = ()) -> Any:
    """An array, or with no `dtype` a string or a tuple of strings, that was compressed with xz."""
    raw = lzma.decompress(data.data)
    if dtype:
        return np.frombuffer(bytearray(raw), dtype).reshape(shape)
    value = json.loads(raw.decode("utf-8", "surrogatepass"))
    return value if isinstance(value, str) else tuple(value)


def _emission(partition: Any, mass: NDArray) -> Stored:
    """P(word | class), from masses that are the same for words of one count, and so compress."""
    probs = mass / np.bincount(partition.class_of, mass)[partition.class_of]
    return Stored("emission", partition=partition, probs=probs)


_MADE_AT_ONCE: dict[str, Any] = {
    "reading": Reading,
    "subwords": Subwords,
    "written_forms": WrittenForms,
}
_MADE_AT_ONCE |= {"squeezed": _unsqueezed, "class_masses": _emission}
"""The kinds that are not left as a `Stored` of their own fields."""
