"""Many lines of space-separated fields as arrays, with no Python code run per line."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError

# Stands for a line end among the fields: bytes.split keeps NUL, and no text contains it.
_NEWLINE = b"\0"


class Columns:
    """The L non-empty lines of `block`. As in other tools, only spaces and tabs separate fields."""

    def __init__(self, block: str, path: Path | str, first_line: int) -> None:
        self.path = path
        data = block.encode().replace(b"\n", b" \0 ")
        if b"\v" in data or b"\f" in data:  # `split` would cut a word at these
            fields = re.findall(rb"[^ \t]+", re.sub(rb"(^|\0)[ \t\v\f]+(?=\0)", rb"\1 ", data))
        else:
            fields = data.split()
        self._fields = np.array(fields, dtype=object)
        ends = np.flatnonzero(self._fields == np.array(_NEWLINE, dtype=object))
        widths = np.diff(ends, prepend=-1) - 1
        filled = np.flatnonzero(widths)
        self.numbers, self.widths = filled + first_line, widths[filled]
        self._starts = ends[filled] - self.widths
        self.next_line = first_line + len(ends)

    def column(self, index: int | NDArray, lines: NDArray | slice = slice(None)) -> list[bytes]:
        """Field `index` of each chosen line. `index` is one number, or an array (L,) of them."""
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
        """Raise `problem` for the first line, if any, where the mask `wrong` (L,) is set."""
        if wrong.any():
            raise ClustlmError(f"{self.path}, line {self.numbers[wrong.argmax()]}: {problem}.")
