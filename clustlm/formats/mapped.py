"""A saved folder as numpy arrays. This needs no torch."""

from pathlib import Path
from typing import Any

from clustlm.core.spelling import NEVER
from clustlm.core.values import Stored
from clustlm.formats import structure as layout
from clustlm.formats.tensors import array_checksum, read_arrays
from clustlm.text.reading import Reading
from clustlm.text.words.subwords import Subwords

_WITHOUT_TENSORS = {"reading": Reading, "subwords": Subwords}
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

    def make(kind: str, fields: dict[str, Any]) -> Any:
        if kind in _WITHOUT_TENSORS:
            return _WITHOUT_TENSORS[kind](**fields)
        return Stored(kind, **_FORMAT_1.get(kind, {}) | fields)

    place = layout.saved_place(path)
    structure = layout.read_structure(place)
    with layout.reading(place):
        arrays = read_arrays(place / layout.TENSORS if place.is_dir() else place, paged=paged)
        if checked and array_checksum(arrays) != structure["crc32"]["tensors"]:
            raise ValueError("the tensors' checksum differs")
        return layout.assemble(structure, arrays, make)
