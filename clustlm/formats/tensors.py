"""Reading and writing safetensors files. This needs no torch.

The safetensors library needs all the tensors in memory to write them, and to read them it either
maps the file or copies it twice. The layout is simple: the length of a JSON header, the header, and
then the values.
"""

import json
import mmap
import os
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.paging import page, read, spans
from clustlm.core.threads import in_order

_TYPES = {"I64": "int64", "F64": "float64", "F32": "float32", "I32": "int32", "F16": "float16"}
_TYPES |= {"I16": "int16", "I8": "int8", "U8": "uint8", "BOOL": "bool"}
"""In the order of the file. The widest come first, so that all are aligned."""
_CODES = {name: code for code, name in _TYPES.items()}
_AT_ONCE = 1 << 19
Metadata = Callable[[int], dict[str, str]] | None
"""Makes a header's metadata from the tensors' checksum."""


def read_arrays(path: Path, *, paged: bool = False, mapped: bool = False) -> dict[str, NDArray]:
    """The arrays of a file, as views of one copy of it in memory, or else `paged` from it.

    If `mapped`, or with CLUSTLM_MMAP=1, the file is memory-mapped instead, and all processes share
    it. But the system kills a process whose mapped file is overwritten.
    """
    with path.open("rb") as file:
        if paged:
            data = page(file)
        elif mapped or os.environ.get("CLUSTLM_MMAP") == "1":
            data = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY), np.uint8)
        else:
            data = np.fromfile(file, np.uint8)
    body = 8 + int.from_bytes(data[:8].tobytes(), "little")
    header = json.loads(data[8:body].tobytes())
    header.pop("__metadata__", None)
    raw = {name: data[body:][slice(*about["data_offsets"])] for name, about in header.items()}
    return {k: raw[k].view(_TYPES[v["dtype"]]).reshape(v["shape"]) for k, v in header.items()}


def can_hold(tensor: Any) -> bool:
    """Whether a file can hold the tensor's type."""
    return _type_of(tensor) in _CODES


def file_size(tensors: Mapping[str, Any], metadata: Metadata) -> int:
    """The bytes that `write_arrays` would write."""
    return 8 + _header_length(_layout(tensors), metadata) + sum(t.nbytes for t in tensors.values())


def write_arrays(path: Path, tensors: Mapping[str, Any], metadata: Metadata = None) -> int:
    """Write tensors of any device, a piece at a time, and return their `array_checksum`."""
    about, checksum = _layout(tensors), 0
    length = _header_length(about, metadata)

    def pieces() -> Iterator[tuple[int, NDArray]]:
        nonlocal checksum
        for name, offset, piece in _checked_bytes(tensors):
            checksum = zlib.crc32(piece, checksum)
            if offset is not None:
                yield 8 + length + about[name]["data_offsets"][0] + offset, piece

    with path.open("wb") as file:

        def write(placed: tuple[int, Any]) -> None:
            file.seek(placed[0])
            file.write(placed[1])

        deque(in_order(write, pieces(), threads=1), maxlen=0)
        write((0, length.to_bytes(8, "little") + _header(about, metadata, checksum).ljust(length)))
    return checksum


def array_checksum(arrays: Mapping[str, Any]) -> int:
    """The CRC-32 of named arrays, with their types and shapes as torch prints them."""
    checksum = 0
    for _, _, piece in _checked_bytes(arrays):
        checksum = zlib.crc32(piece, checksum)
    return checksum


def _layout(tensors: Mapping[str, Any]) -> dict[str, Any]:
    about, end, types = {}, 0, [*_CODES]
    for name in sorted(tensors, key=lambda name: (types.index(_type_of(tensors[name])), name)):
        tensor, offsets = tensors[name], [end, end := end + tensors[name].nbytes]
        code = _CODES[_type_of(tensor)]
        about[name] = {"dtype": code, "shape": [*tensor.shape], "data_offsets": offsets}
    return about


def _header(about: dict[str, Any], metadata: Metadata, checksum: int) -> bytes:
    first = {"__metadata__": metadata(checksum)} if metadata else {}
    return json.dumps(first | about, separators=(",", ":")).encode()


def _header_length(about: dict[str, Any], metadata: Metadata) -> int:
    """The header is written last, so it has room for the longest checksum. Spaces fill the rest."""
    return -(-len(_header(about, metadata, (1 << 32) - 1)) // 8) * 8


def _checked_bytes(arrays: Mapping[str, Any]) -> Iterator[tuple[str, int | None, Any]]:
    """What the checksum covers: each array's label, then each piece with its byte offset."""
    for name, array in sorted(arrays.items()):
        yield name, None, f"{name} torch.{_type_of(array)} {list(array.shape)}".encode()
        flat = array.reshape(-1)
        for rows in spans(0, len(flat), _AT_ONCE):
            piece = read(flat, rows)
            piece = piece if isinstance(piece, np.ndarray) else piece.cpu().numpy()
            yield name, rows.start * piece.itemsize, np.ascontiguousarray(piece).view(np.uint8)


def _type_of(array: Any) -> str:
    return str(array.dtype).removeprefix("torch.")
