"""Many lines of space-separated fields as arrays, with no Python code run per line."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError

_NEWLINE = b"\0"  # survives split, and no text holds it


class Columns:
    """The L lines of `block` that have fields. Only ASCII spaces part them, as in other tools."""

    def __init__(self, block: str, path: Path | str, first_line: int) -> None:
        self.path = path
        self._fields = np.array(block.encode().replace(b"\n", b" \0 ").split(), dtype=object)
        ends = np.flatnonzero(self._fields == np.array(_NEWLINE, dtype=object))
        widths = np.diff(ends, prepend=-1) - 1
        filled = np.flatnonzero(widths)
        self.numbers, self.widths = filled + first_line, widths[filled]
        self._starts = ends[filled] - self.widths
        self.next_line = first_line + len(ends)

    def column(self, index: int | NDArray, lines: NDArray | slice = slice(None)) -> list[bytes]:
        """One field, the same for all or one (L,) each, of the chosen lines."""
        return self._fields[(self._starts + index)[lines]].tolist()

    def parse(
        self,
        convert: Callable[[bytes], float],
        problem: str,
        index: int | NDArray,
        lines: NDArray | slice = slice(None),
        dtype: type = np.float64,
    ) -> NDArray:
        """A `column` as numbers. A field that `convert` rejects is refused with `problem`."""
        fields = self.column(index, lines)
        remaining = iter(fields)
        try:
            return np.fromiter(map(convert, remaining), dtype, len(fields))
        except (ValueError, KeyError) as error:
            at = len(fields) - len(list(remaining)) - 1
            place = f"{self.path}, line {self.numbers[lines][at]}"
            raise ClustlmError(f"{place}: {fields[at].decode()[:40]!r} {problem}.") from error

    def refuse(self, wrong: NDArray, problem: str) -> None:
        """Name the first line where the mask (L,) is set, if there is one."""
        if wrong.any():
            raise ClustlmError(f"{self.path}, line {self.numbers[wrong.argmax()]}: {problem}.")
