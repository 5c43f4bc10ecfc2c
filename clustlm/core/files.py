"""The one way to write results: checked against the inputs, written aside, and then put in place.

Every writer goes through `atomic`, so a file appears under its final name whole, or not at all. A
command names its inputs with `sparing`, and writes the files that belong together in `together`.
"""

import bz2
import gzip
import lzma
import os
import shutil
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from clustlm.core.errors import ClustlmError
from clustlm.core.threads import in_order

T = TypeVar("T")
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
GZIP_LEVEL = 4
_OPTIONS = {".gz": {"compresslevel": GZIP_LEVEL}}
_ALSO_INPUT = "is also an input, and would be lost. Choose another name."
_REFUSALS: ContextVar[dict[object, str] | None] = ContextVar("refusals", default=None)
"""By the `identity` of each input and of each folder above one: why it must not be replaced."""
_DRAFTS: ContextVar[dict[Path, Path] | None] = ContextVar("drafts", default=None)
"""Inside `together`: the finished draft of each path."""


@contextmanager
def sparing(inputs: Iterable[Path], refusal: str = _ALSO_INPUT) -> Iterator[None]:
    """Refuse, inside this context, to replace any of `inputs` or a folder that holds one.

    The error names that input, and goes on with `refusal`.
    """
    files = {path.resolve(): path for path in inputs}
    folders = {folder: path for real, path in files.items() for folder in real.parents}
    refusals: dict[object, str] = {
        found: f"{path} {refusal}"
        for real, path in (folders | files).items()
        if (found := identity(real))
    }
    token = _REFUSALS.set(refusals | (_REFUSALS.get() or {}))
    try:
        yield
    finally:
        _REFUSALS.reset(token)


@contextmanager
def together() -> Iterator[None]:
    """Put the files written inside this context in place at its end: all of them, or none."""
    if _DRAFTS.get() is not None:
        yield
        return
    drafts: dict[Path, Path] = {}
    token = _DRAFTS.set(drafts)
    try:
        yield
        _put_in_place(drafts)
    finally:
        _DRAFTS.reset(token)
        for draft in drafts.values():
            _remove(draft)


@contextmanager
def atomic(path: Path, *, is_folder: bool = False) -> Iterator[Path]:
    """Yield a hidden sibling of `path` to write a file or folder to, and rename it on success."""
    check_writable(path, is_folder=is_folder)
    draft = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.part{path.suffix}")
    with together(), writing_errors(path):
        drafts: Any = _DRAFTS.get()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
        except BaseException:
            _remove(draft)
            raise
        _remove(drafts.pop(path, None))
        drafts[path] = draft


def check_writable(path: Path, *, is_folder: bool = False) -> None:
    """Refuse an output that is an input, or cannot be written. Call it before any long work."""
    if refusal := (_REFUSALS.get() or {}).get(identity(path)):
        raise ClustlmError(refusal)
    folder = next(filter(os.path.exists, path.absolute().parents), path)
    is_free = not os.path.exists(path) or (path.is_dir() if is_folder else path.is_file())
    if not (is_free and folder.is_dir() and os.access(folder, os.W_OK)):
        kind = "a new folder" if is_folder else "a plain file"
        raise ClustlmError(
            f"{path}: cannot be written. Name {kind} in a folder that you can write to."
        )


def refresh(folder: Path) -> None:
    """Make NFS forget its listing of a folder, which may hide another machine's new files."""
    with suppress(OSError):
        folder.chmod(folder.stat().st_mode)


def identity(path: Path) -> tuple[int, int] | None:
    """A value that two paths share only if they lead to the same file. None if there is no file."""
    with suppress(OSError):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None


@contextmanager
def writing_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a one-line `ClustlmError`."""
    try:
        yield
    except OSError as error:
        raise ClustlmError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Free some space or choose another output folder."
        ) from error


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


def _put_in_place(drafts: dict[Path, Path]) -> None:
    """Rename the drafts, and undo that if one fails.

    All the old files go first, so that even a kill cannot leave an old file beside a new one. One
    plain file is simply renamed over the old one.
    """
    aside = {
        path: draft.with_name(f"{draft.name}.old")
        for path, draft in reversed(drafts.items())
        if os.path.lexists(path) and (len(drafts) > 1 or path.is_dir())
    }
    done = []
    try:
        for path, source, target in (
            *((path, path, old) for path, old in aside.items()),
            *((path, draft, path) for path, draft in drafts.items()),
        ):
            with writing_errors(path):
                os.replace(source, target)
            done.append((target, source))
    except BaseException:
        for target, source in reversed(done if len(drafts) > 1 or aside else []):
            os.replace(target, source)
        raise
    for old in aside.values():
        _remove(old)


def _remove(draft: Path | None) -> None:
    if draft and draft.is_dir() and not draft.is_symlink():
        shutil.rmtree(draft, ignore_errors=True)
    elif draft and os.path.lexists(draft):
        draft.unlink()
