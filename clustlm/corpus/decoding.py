"""Bytes on disk to text: finding files, undoing compression, decoding, and line ends."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from clustlm.core.errors import ClustlmError
from clustlm.corpus.encodings import Decoder, LenientDecoder, marked_encoding, other_format

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
"""A file, a folder, a glob, or a list of these."""

BLOCK_SIZE = 1 << 20
DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
MAX_LINE_LENGTH = 1_000_000_000
"""The most characters in a line of text or of JSON. A whole corpus may stand on one line."""
MAX_ROW_LENGTH = 10_000_000
"""The most characters in a line of any other file."""
READ_WATCHER: ContextVar[Callable[[Path, int], None] | None] = ContextVar("watcher", default=None)
"""While set, it is told how many bytes of a file have been read, for a progress bar."""
_MOST_WRAPPINGS = 3
_NOT_CONTENT = re.compile(r"/$|(^|/)(\.[^./]|__MACOSX/)")
_BINARY = "this is binary data, not text. Give a text file"
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    ValueError,
    OSError,
)


def find_files(paths: Paths) -> list[Path]:
    """The files that `paths` names, a folder's or a glob's in sorted order."""
    if isinstance(paths, list | tuple):
        return [file for path in paths for file in find_files(path)]
    if not isinstance(paths, str | os.PathLike):
        raise ClustlmError(f"{paths!r} is not a path. Put it in quotes.")
    path = Path(paths) if os.path.exists(paths) else Path(os.path.expanduser(paths))
    if path.is_dir():
        visible = (p for p in path.rglob("*") if "/." not in f"/{p.relative_to(path).as_posix()}")
        files = [p for p in visible if p.is_file()]
    elif path.exists():
        files = [path]
    else:
        files = [Path(p) for p in glob.glob(str(path), recursive=True) if os.path.isfile(p)]
    if not files:
        cause = "the folder holds no files" if path.is_dir() else "no such file"
        raise ClustlmError(f"{path}: {cause}. Check the path; the working folder is {Path.cwd()}.")
    return sorted(files)


def find_one(path: str | os.PathLike[str]) -> Path:
    """The folder, or the one file, that `path` names."""
    if os.path.isdir(folder := os.path.expanduser(path)):
        return Path(folder)
    first, *others = find_files(path)
    if others:
        raise ClustlmError(f"{path}: matches {len(others) + 1} files. Name one of them.")
    return first


def text_blocks(
    path: Path,
    encoding: str | None = None,
    *,
    lenient: bool = False,
    exact: bool = False,
    longest: int = MAX_ROW_LENGTH,
) -> Iterator[str]:
    """The text of a file in blocks of whole lines, each ending in LF.

    With `lenient`, `encoding` applies only if the file is not UTF-8: see `LenientDecoder`. With
    `exact`, U+FEFF is dropped only at the start of a file, because elsewhere it may be a subword
    piece.
    """
    with reading_errors(path), path.open("rb") as raw:
        for number, stream in enumerate(uncompressed(raw, path)):
            yield from ["\n"] if number else []  # each file of a zip is a document
            for block in _whole_lines(
                _decode(stream, encoding, path, lenient, exact), path, longest
            ):
                if (watch := READ_WATCHER.get()) and raw.seekable():
                    watch(path, raw.tell())
                yield block


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Report a file that cannot be opened or unpacked as one line."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno:
            raise ClustlmError(
                f"{path}: {error.strerror}. Check the path and its permissions."
            ) from error
        raise ClustlmError(
            f"{path}: the compressed data is cut short or damaged ({error}). Copy the file again."
        ) from error


def numbered_lines(
    path: Path,
    encoding: str | None = None,
    *,
    lenient: bool = False,
    exact: bool = False,
    longest: int = MAX_ROW_LENGTH,
) -> Iterator[tuple[int, str]]:
    """Each line of a file without its line end, numbered from 1."""
    blocks = text_blocks(path, encoding, lenient=lenient, exact=exact, longest=longest)
    return enumerate(lines_in(blocks), start=1)


def lines_in(blocks: Iterable[str]) -> Iterator[str]:
    """The lines of some `text_blocks`, without their line ends."""
    return (line for block in blocks for line in block[:-1].split("\n"))


def uncompressed(raw: IO[bytes], path: Path, depth: int = 0) -> Iterator[IO[bytes]]:
    """The uncompressed bytes of a file, or of each file in a zip. Magic bytes give the format."""
    magic = raw.peek(10) if depth < _MOST_WRAPPINGS else b""  # type: ignore[attr-defined]
    if opener := next((f for key, f in DECOMPRESSORS.items() if magic.startswith(key)), None):
        with opener(raw) as stream:
            yield from uncompressed(stream, path, depth + 1)
    elif magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(raw) as archive:
            for name in _members(archive, path):
                with archive.open(name) as stream:
                    yield from uncompressed(stream, path, depth + 1)
    else:
        yield raw


def _members(archive: zipfile.ZipFile, path: Path) -> list[str]:
    if "[Content_Types].xml" in archive.namelist():
        raise ClustlmError(f"{path}: this is an Office document. Save it as plain text.")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise ClustlmError(f"{path}: the zip file is encrypted. Unpack it, and give the folder.")
    return sorted(name for name in archive.namelist() if not _NOT_CONTENT.search(name))


def _whole_lines(pieces: Iterator[str], path: Path, longest: int) -> Iterator[str]:
    unfinished: list[str] = []
    for piece in pieces:
        first_end = piece.find("\n")
        if sum(map(len, unfinished)) + (len(piece) if first_end < 0 else first_end) > longest:
            raise ClustlmError(
                f"{path}: a line has over {longest:,} characters. Check the file's line ends, or "
                "break the line up."
            )
        if end := piece.rfind("\n") + 1:
            yield "".join([*unfinished, piece[:end]])
            unfinished.clear()
        unfinished.append(piece[end:])
    if last := "".join(unfinished).removesuffix("\x1a"):  # DOS's end of file
        yield last + "\n"


def _decode(
    stream: IO[bytes], encoding: str | None, path: Path, lenient: bool, exact: bool
) -> Iterator[str]:
    """Pieces of text with LF line ends."""
    head = stream.read(BLOCK_SIZE)
    if what := other_format(head[:512]):
        raise ClustlmError(f"{path}: this is {what}.")
    marked = marked_encoding(head[:4096])
    decoder = (
        LenientDecoder(encoding, path) if lenient and not marked else Decoder(marked or encoding)
    )
    line_ends, line = io.IncrementalNewlineDecoder(None, translate=True), 1
    for data in chain([head], iter(partial(stream.read, BLOCK_SIZE), b""), [b""]):
        try:
            text = line_ends.decode(decoder.decode(data), final=not data)
        except UnicodeError as error:
            if not decoder.named and b"\0" in data:
                raise ClustlmError(f"{path}: {_BINARY}.") from error
            before = data[: getattr(error, "start", 0)]
            line += before.count(b"\n") or before.count(b"\r")
            raise ClustlmError(f"{path}, line {line}: {decoder.explain(data)}.") from error
        if "\0" in text:
            raise ClustlmError(f"{path}: {_BINARY}.")
        line += text.count("\n")
        if exact:
            yield text.removeprefix("\ufeff") if data is head else text
        else:
            # Files joined by `cat` have byte-order marks in the middle too.
            yield text.replace("\ufeff", "")
