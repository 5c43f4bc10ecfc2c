"""Finding the files that a path names, and undoing their compression."""

import bz2
import glob
import gzip
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from clustlm.core.errors import ClustlmError, optional

FilePath = str | os.PathLike[str]
Paths = FilePath | Sequence[FilePath]
"""A file, a folder, a glob, or a list of these."""


@contextmanager
def _open_zstd(source: Any) -> Iterator[IO[bytes]]:
    zstd = optional("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "zstd")
    options = {zstd.DecompressionParameter.window_log_max: 31}  # as `zstd --long=31` writes
    try:
        with zstd.open(source, options=options) as stream:
            yield stream
    except zstd.ZstdError as error:
        raise ValueError(error) from error


DECOMPRESSORS: dict[bytes, Any] = {
    b"\x28\xb5\x2f\xfd": _open_zstd,
    b"P*M\x18": _open_zstd,  # pzstd starts with a frame that readers skip
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_MOST_WRAPPINGS = 3
_NOT_CONTENT = re.compile(r"/$|(^|/)(\.[^./]|__MACOSX/)")
_DAMAGE = (EOFError, NotImplementedError, ValueError, OSError)
_BAD_COMPRESSION = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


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


def find_one(path: FilePath) -> Path:
    """The folder, or the one file, that `path` names."""
    if os.path.isdir(folder := os.path.expanduser(path)):
        return Path(folder)
    first, *others = find_files(path)
    if others:
        raise ClustlmError(f"{path}: matches {len(others) + 1} files. Name one of them.")
    return first


@contextmanager
def reading_errors(path: Path) -> Iterator[None]:
    """Report a file that cannot be opened or unpacked as one line."""
    try:
        yield
    except _DAMAGE + _BAD_COMPRESSION as error:
        if isinstance(error, OSError) and error.errno:
            raise ClustlmError(
                f"{path}: {error.strerror}. Check the path and its permissions."
            ) from error
        raise ClustlmError(
            f"{path}: the compressed data is cut short or damaged ({error}). Copy the file again."
        ) from error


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
