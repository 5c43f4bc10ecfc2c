"""Arrays that are mapped from a file, and take memory only while they are read.

The system counts each page of a mapped file that has been touched as the process's memory. So code
that must keep to a budget goes through such an array a piece at a time, and gives the pages back
after each piece. Any other code can use it as an ordinary array. This does not import torch.
"""

import mmap
import sys
from collections.abc import Iterator
from typing import IO, Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

_NO_RESERVE = 0x4000
"""Without this flag, Linux refuses a private map that is larger than the machine's memory."""
_MAPS: WeakKeyDictionary[mmap.mmap, range] = WeakKeyDictionary()
"""The addresses that each living map covers."""


def page(file: IO[bytes]) -> NDArray:
    """The bytes of an open file, which may then be closed.

    A change to the array reaches the file if that is open for writing, and is otherwise lost.
    """
    how: dict[str, Any] = {"access": mmap.ACCESS_WRITE if file.writable() else mmap.ACCESS_COPY}
    if sys.platform == "linux" and not file.writable():
        how = {"flags": mmap.MAP_PRIVATE | _NO_RESERVE}
    data = np.frombuffer(memory := mmap.mmap(file.fileno(), 0, **how), np.uint8)
    _MAPS[memory] = range(data.ctypes.data, data.ctypes.data + len(data))
    return data


def is_paged(table: Any) -> bool:
    """Whether a tensor or an array is part of what `page` gave."""
    return _map_of(table) is not None


def drop_pages(table: Any) -> None:
    """Give back the memory of the file that `table` is part of, if it is paged."""
    if (memory := _map_of(table)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        memory.madvise(mmap.MADV_DONTNEED)


def read(table: Any, rows: slice) -> Any:
    """`table[rows]`, for a tensor or an array. From a paged table it is a copy in memory."""
    part = table[rows]
    if is_paged(table):
        part = part.copy() if isinstance(part, np.ndarray) else part.clone()
        drop_pages(table)
    return part


def spans(start: int, end: int, size: int) -> Iterator[slice]:
    """The rows from `start` up to `end`, in runs of at most `size`."""
    return (slice(first, min(first + size, end)) for first in range(start, end, size))


def _map_of(table: Any) -> mmap.mmap | None:
    if not _MAPS:
        return None
    address = table.ctypes.data if isinstance(table, np.ndarray) else table.data_ptr()
    # `keyrefs` makes a list in one step, so another thread may add a map meanwhile.
    living = (reference() for reference in _MAPS.keyrefs())
    return next((m for m in living if m is not None and address in _MAPS.get(m, ())), None)
