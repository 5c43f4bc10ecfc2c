"""A saved folder as numpy arrays. This needs no torch."""

import json
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np

from clustlm.core.spelling import NEVER
from clustlm.formats.structure import (
    assemble,
    check_arrays,
    read_structure,
    reading,
    saved_place,
    tensors_file,
)
from clustlm.scoring.described import DESCRIPTIONS, Described
from clustlm.text.reading import Reading
from clustlm.text.words.subwords import Subwords

_WITHOUT_TENSORS = {"reading": Reading, "subwords": Subwords}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "vocabulary": {"reading": None},
    "backoff_chain": {"start_log_prob": NEVER},
}
"""The fields that format 1 lacks."""
_TYPES = {"BOOL": "?", "U8": "u1", "I8": "i1", "I16": "<i2", "I32": "<i4", "I64": "<i8"}
_TYPES |= {"F16": "<f2", "F32": "<f4", "F64": "<f8"}


def map_values(path: Path) -> dict[str, Any]:
    """Load the saved values without torch. Each object is a `stand_in`, with numpy arrays."""
    folder = saved_place(path)
    structure = read_structure(folder)
    with reading(folder):
        arrays = read_arrays(tensors_file(folder))
        check_arrays(structure, arrays)
        return assemble(structure, arrays, lambda kind, fields: stand_in(kind, **fields))


def stand_in(kind: str, /, **fields: Any) -> Any:
    """A plain object with the fields of a saved kind. `with_tensors` makes the real one."""
    if kind in _WITHOUT_TENSORS:
        return _WITHOUT_TENSORS[kind](**fields)
    made = DESCRIPTIONS.get(kind, Described)()
    vars(made).update(_DEFAULTS.get(kind, {}) | fields, saved_kind=kind)
    return made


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
    return {
        name: data[body:][slice(*about["data_offsets"])]
        .view(_TYPES[about["dtype"]])
        .reshape(about["shape"])
        for name, about in header.items()
    }
