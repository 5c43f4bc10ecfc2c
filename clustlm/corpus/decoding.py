"""Bytes on disk to text: finding files, undoing compression, decoding, and line ends."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from clustlm.core.errors import ClustlmError

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
"""A file, a folder, a glob, or a list of these."""

BLOCK_SIZE = 1 << 20
DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def find_files(paths: Paths) -> list[Path]:
    """The files that `paths` names, a folder's or a glob's in sorted order."""
    if not isinstance(paths, str | os.PathLike):
        return [file for path in paths for file in find_files(path)]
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


def text_blocks(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The text of a file in blocks of whole lines, each ending in LF."""
    try:
        for stream in _streams(path):
            with stream:
                yield from _decode(stream, encoding, path)
    except UnicodeError as error:
        raise ClustlmError(
            f"{path}: not valid {encoding or 'UTF-8'} text. "
            "Name its encoding, for example data.encoding=cp1252."
        ) from error
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise ClustlmError(
                f"{path}: {error.strerror}. Check the path and its permissions."
            ) from error
        raise ClustlmError(
            f"{path}: the compressed data is cut short or damaged ({error}). Copy the file again."
        ) from error


def numbered_lines(path: Path, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Each line of a file without its line end, numbered from 1."""
    lines = (line for block in text_blocks(path, encoding) for line in block[:-1].split("\n"))
    return enumerate(lines, start=1)


def _streams(path: Path) -> Iterator[IO[bytes]]:
    """The uncompressed bytes of a file, or of each file in a zip, told by content."""
    with path.open("rb") as raw:
        magic = raw.peek(10)
        if magic.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(raw) as archive:
                names = sorted(name for name in archive.namelist() if not name.endswith("/"))
                yield from map(archive.open, names)
        else:
            opener = next((f for key, f in DECOMPRESSORS.items() if magic.startswith(key)), None)
            yield opener(raw) if opener else raw


def _decode(stream: IO[bytes], encoding: str | None, path: Path) -> Iterator[str]:
    head = stream.peek(4)  # type: ignore[attr-defined]
    marked = (name for mark, name in BYTE_ORDER_MARKS.items() if head.startswith(mark))
    try:
        text = io.TextIOWrapper(stream, next(marked, encoding or "utf-8"))
    except LookupError as error:
        raise ClustlmError(f"{encoding} is not an encoding. Try utf-8 or cp1252.") from error
    while block := text.read(BLOCK_SIZE):
        if "\0" in block:
            raise ClustlmError(f"{path}: this is binary data, not text. Give a text file.")
        block += "" if block.endswith("\n") else text.readline()
        yield block if block.endswith("\n") else block + "\n"
