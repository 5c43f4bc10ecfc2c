"""Atomic output: a file or folder appears under its final name whole, or not at all."""

import bz2
import gzip
import lzma
import os
import shutil
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from clustlm.core.errors import ClustlmError
from clustlm.core.threads import in_order

T = TypeVar("T")
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
GZIP_LEVEL = 4
_OPTIONS = {".gz": {"compresslevel": GZIP_LEVEL}}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling of `path` to write a file or folder to, and rename it on success."""
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.part{path.suffix}")
    old = draft.with_name(draft.name + ".old")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if draft.is_dir() and path.is_dir():  # a folder cannot be renamed over a full one
            os.replace(path, old)
        os.replace(draft, path)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise ClustlmError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Free some space or choose another output folder."
        ) from error
    finally:
        _remove(draft)


def check_writable(path: Path, inputs: Iterable[Path], *, is_folder: bool = False) -> None:
    """Refuse, before any long work, an output that cannot be written or is one of the inputs."""
    if path.exists() and any(path.samefile(other) for other in inputs):
        raise ClustlmError(f"{path} is also an input, and would be lost. Choose another name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    is_writable = folder.is_dir() and os.access(folder, os.W_OK)
    if (path.exists() and not (path.is_dir() if is_folder else path.is_file())) or not is_writable:
        kind = "a new folder" if is_folder else "a plain file"
        raise ClustlmError(
            f"{path}: cannot be written. Name {kind} in a folder that you can write to."
        )


def discard_drafts(folder: Path) -> None:
    """Remove what `atomic` was writing in `folder` when its process was killed."""
    for draft in folder.glob(f".*.{'[0-9a-f]' * 8}.part*"):
        _remove(draft)


@contextmanager
def writing(path: Path, encoding: str = "utf-8") -> Iterator[IO[str]]:
    """A text file with LF line ends, written atomically and compressed as its name says."""
    opener = partial(_COMPRESSORS.get(path.suffix, Path).open, **_OPTIONS.get(path.suffix, {}))
    with atomic(path) as draft, opener(draft, "wt", encoding=encoding, newline="\n") as file:
        yield file


def write_blocks(path: Path, make: Callable[[T], Any], items: Iterable[T]) -> None:
    """Write the bytes `make(item)` of each item, atomically. Threads make and compress the blocks.

    gzip, bzip2 and xz all allow a file to be a series of compressed blocks.
    """
    library, options = _COMPRESSORS.get(path.suffix), _OPTIONS.get(path.suffix, {})

    def block(item: T) -> Any:
        return library.compress(make(item), **options) if library else make(item)

    with atomic(path) as draft, draft.open("wb") as file:
        deque(in_order(file.write, in_order(block, items), threads=1), maxlen=0)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write `text` to `path` atomically, as `writing` does."""
    with writing(path, encoding) as file:
        file.write(text)


def _remove(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft, ignore_errors=True)
    elif draft.exists():
        draft.unlink()
