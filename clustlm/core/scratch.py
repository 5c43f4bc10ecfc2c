"""Tables that grow, in memory while there is room, and then in temporary files.

The files are made under TMPDIR and have no names, so that not even a crash leaves one behind.
"""

import tempfile
import weakref
from bisect import bisect
from collections.abc import Iterable
from itertools import starmap
from typing import IO

import torch
from torch import Tensor

from clustlm.core import memory
from clustlm.core.arrays import tensor_of
from clustlm.core.errors import ClustlmError
from clustlm.core.paging import page, spans

LEAST_KEPT = 1 << 23
"""Tables of this many bytes in all never touch the disk."""
FOR_WORK = 1 << 30
"""The bytes of the room that are left for temporaries, before any table is kept in memory."""
_AT_ONCE = 1 << 20


class Scratch:
    """Makes columns on a device, which together may keep `spare` bytes there."""

    def __init__(self, device: torch.device, spare: float | None = None) -> None:
        if spare is None:
            room = memory.room() if device.type == "cpu" else memory.capacity(device)
            spare = max((room - FOR_WORK) / 2, LEAST_KEPT)  # finishing a column copies it
        self.device, self.spare = device, spare

    def column(self, dtype: torch.dtype, *shape: int) -> "Column":
        """An empty column, each of whose rows has the given shape."""
        return Column(self, torch.empty(0, *shape, dtype=dtype, device=self.device))


class Column:
    """Rows that are appended a piece at a time."""

    def __init__(self, scratch: Scratch, empty: Tensor) -> None:
        self._scratch, self._empty, self._length = scratch, empty, 0
        self._pieces: list[Tensor] = []
        self._starts: list[int] = []
        """The first row of each piece that is in memory."""
        self._file: IO[bytes] | None = None

    def __len__(self) -> int:
        return self._length

    def append(self, rows: Tensor) -> None:
        """Add rows of any type and device. The caller must not change them afterwards."""
        self._starts.append(self._length)
        self._length += len(rows)
        self._pieces.append(rows := rows.to(self._empty).contiguous())
        self._scratch.spare -= rows.nbytes
        if self._file or self._scratch.spare < 0:
            self._spill()
        elif rows.untyped_storage().nbytes() > 2 * rows.nbytes:
            self._pieces[-1] = rows.clone()  # a view would keep all of its base alive

    def gather(self, ranges: Iterable[tuple[int, int]]) -> Tensor:
        """The rows from each start up to its end. No range may span two calls of `append`."""
        ranges = [(start, end) for start, end in ranges if end > start]
        if not self._file:
            return torch.cat([self._empty, *starmap(self._in_memory, ranges)])
        shape = sum(end - start for start, end in ranges), *self._empty.shape[1:]
        rows = torch.empty(shape, dtype=self._empty.dtype)
        array, done = rows.numpy(), 0
        for start, end in ranges:
            self._file.seek(start * array.strides[0])
            self._file.readinto(array[done : (done := done + end - start)])  # type: ignore[attr-defined]
        return rows.to(self._scratch.device)

    def finish(self) -> Tensor:
        """Hand over all the rows. On the CPU, those in a file stay there: see `paging.py`."""
        if not (self._file and self._length):
            pieces, self._pieces = self._pieces, []
            return pieces[0] if len(pieces) == 1 else torch.cat([self._empty, *pieces])
        if self._scratch.device.type != "cpu":
            whole = self._empty.new_empty(self._length, *self._empty.shape[1:])
            for rows in spans(0, self._length, _AT_ONCE):
                whole[rows] = self.gather([(rows.start, rows.stop)])
            return whole
        dtype = self._empty.numpy().dtype
        return tensor_of(page(self._file).view(dtype).reshape(-1, *self._empty.shape[1:]))

    def _in_memory(self, start: int, end: int) -> Tensor:
        first = self._starts[number := bisect(self._starts, start) - 1]
        return self._pieces[number][start - first : end - first]

    def _spill(self) -> None:
        try:
            if not self._file:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._file.seek(0, 2)
            for piece in self._pieces:
                data = piece.cpu().numpy().reshape(-1).view("u1").data
                while len(data):  # an unbuffered file may take only a part
                    data = data[self._file.write(data) :]
                self._scratch.spare += piece.nbytes
        except OSError as error:
            raise ClustlmError(
                f"{tempfile.tempdir or 'TMPDIR'}: the temporary files cannot be written "
                f"({error.strerror}). Set TMPDIR to a folder with more room: see docs/data.md."
            ) from error
        self._pieces, self._starts = [], []
