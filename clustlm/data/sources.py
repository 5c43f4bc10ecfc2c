"""The user's own files as the parts of a data set, before anything is read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.text.paths import Paths, find_files
from clustlm.text.reading import PLAIN, Reading
from clustlm.text.words.records import Source


@dataclass(frozen=True)
class Sources:
    """A data set before it is read."""

    reading: Reading
    train: Source
    dev: Source | None = None
    test: Source | None = None
    hold_out: tuple[str, ...] = field(default=(), kw_only=True)
    """The parts to take from `train` if they are not given."""

    @property
    def files(self) -> list[Path]:
        """The files of all the parts."""
        return [file for part in (self.train, self.dev, self.test) if part for file in part.files]


def _no_text() -> Iterable[str]:
    raise ClustlmError("There is no training text. Give data.train.")


NO_TEXT = Source("no training text", _no_text)
"""The `train` of a data set that is only scored."""


def file_source(paths: Paths, reading: Reading) -> Source:
    """Some files as one text, in which each starts a new document."""
    files = find_files(paths)
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return Source(f"{files[0]}{more}", lambda: reading.blocks(files), tuple(files))


def _files_of(layout: str, **fixed: Any) -> Callable[..., Sources]:
    """Make the function that implements the option of `data` for files in `layout`.

    Both `fixed` and that function's extra keywords replace fields of its `reading`.
    """

    def sources(
        train: Paths | None,
        dev: Paths | None = None,
        test: Paths | None = None,
        reading: Reading = PLAIN,
        **keys: Any,
    ) -> Sources:
        reading = replace(reading, layout=layout, **fixed, **keys)
        parts = [file_source(paths, reading) if paths else None for paths in (train, dev, test)]
        return Sources(reading, parts[0] or NO_TEXT, *parts[1:])

    return sources


text, tagged, conll, conllu, counts = map(
    _files_of, ("text", "tagged", "conll", "conllu", "counts")
)
slots = _files_of("text", slots=True)
