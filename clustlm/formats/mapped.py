"""A saved folder as numpy arrays. This needs no torch."""

import json
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np

from clustlm.core.spelling import NEVER
from clustlm.core.values import Stored
from clustlm.formats import structure as layout
from clustlm.text.reading import Reading
from clustlm.text.words.subwords import Subwords

_WITHOUT_TENSORS = {"reading": Reading, "subwords": Subwords}
_FORMAT_1: dict[str, dict[str, Any]] = {
    "vocabulary": {"reading": None},
    "backoff_chain": {"start_log_prob": NEVER},
    "expansions": {"leak": 0.0, "max_parses": 1 << 30},
}
"""The fields that the look-up reads and format 1 lacks, with the values that it implies."""
_TYPES = {"BOOL": "?", "U8": "u1", "I8": "i1", "I16": "<i2", "I32": "<i4", "I64": "<i8"}
_TYPES |= {"F16": "<f2", "F32": "<f4", "F64": "<f8"}


def stored_values(path: Path) -> dict[str, Any]:
    """The named values of a save, checked. Each object that holds arrays is a `Stored`."""

    def make(kind: str, fields: dict[str, Any]) -> Any:
        if kind in _WITHOUT_TENSORS:
            return _WITHOUT_TENSORS[kind](**fields)
        return Stored(kind, **_FORMAT_1.get(kind, {}) | fields)

    place = layout.saved_place(path)
    structure = layout.read_structure(place)
    with layout.reading(place):
        arrays = read_arrays(place / layout.TENSORS if place.is_dir() else place)
        if layout.array_checksum(arrays) != structure["crc32"]["tensors"]:
            raise ValueError("the tensors' checksum differs")
        return layout.assemble(structure, arrays, make)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of a safetensors file, as views of one copy of it in memory.

    With CLUSTLM_MMAP=1 the file is memory-mapped instead, and all processes share it. That is not
    the default, because the system kills a process whose mapped file is overwritten. The layout is
    parsed here because the safetensors library either maps the file or copies it twice.
    """
    with path.open("rb") as file:
        if os.environ.get("CLUSTLM_MMAP") == "1":
            data = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), np.uint8)
        else:
            data = np.fromfile(file, np.uint8)
    body = 8 + int.from_bytes(data[:8].tobytes(), "little")
    header = json.loads(data[8:body].tobytes())
    header.pop("__metadata__", None)
    raw = {name: data[body:][slice(*about["data_offsets"])] for name, about in header.items()}
    return {k: raw[k].view(_TYPES[v["dtype"]]).reshape(v["shape"]) for k, v in header.items()}
