"""Reading lines for commands such as `score`, which write one line for each input line.

The output must line up with the input under `wc -l` and `paste`. So unlike `decoding.py`, this
never ends a line at a stray carriage return, never adds a blank line, and never stops at a bad
byte. It also yields the lines that have arrived without waiting for more.
"""

import codecs
import logging
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import find_files, reading_errors, uncompressed
from clustlm.corpus.encodings import Decoder, marked_encoding, other_format

log = logging.getLogger(__name__)

BLOCK_SIZE = 1 << 22
MAX_LINE_BYTES = 1 << 28


def line_blocks(
    name: str, encoding: str | None = None, *, as_bytes: bool = False
) -> Iterator[bytes]:
    """Blocks of whole UTF-8 lines from some files, or from standard input for `-`.

    Bytes that are not UTF-8 are passed on unchanged, with a warning unless `as_bytes` is set.
    """
    Decoder(encoding)
    paths = [Path("standard input")] if name == "-" else find_files(name)  # a wrong name fails now

    def blocks() -> Iterator[bytes]:
        is_checked = as_bytes
        for path in paths:
            with (
                reading_errors(path),
                nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb") as raw,
            ):
                for stream in uncompressed(raw, path):
                    for block in _whole_lines(_pieces(stream, encoding, path), path):
                        is_checked = is_checked or _warn_unless_utf8(block, path)
                        yield block

    return blocks()


def _pieces(stream: Any, encoding: str | None, path: Path) -> Iterator[bytes]:
    head = stream.read1(BLOCK_SIZE)
    marked = marked_encoding(head[:4096])
    if what := other_format(head[:512]):
        raise ClustlmError(f"{path}: this is {what}.")
    if b"\0\0" in head[:512] and not (marked or encoding):
        raise ClustlmError(f"{path}: this is binary data, not text. Give a text file.")
    pieces: Iterator[bytes] = chain([head], iter(partial(stream.read1, BLOCK_SIZE), b""))
    if codecs.lookup(name := marked or encoding or "utf-8").name != "utf-8":
        pieces = map(str.encode, codecs.iterdecode(pieces, name, "replace"))
    first = next(pieces, b"").removeprefix(codecs.BOM_UTF8)
    ends_in_cr = b"\n" not in first and b"\r" in first[:-1]  # a file from an old Mac
    for piece in chain([first], pieces):
        yield piece.replace(b"\r", b"\n") if ends_in_cr else piece


def _whole_lines(pieces: Iterator[bytes], path: Path) -> Iterator[bytes]:
    unfinished = bytearray()
    for piece in pieces:
        if end := piece.rfind(b"\n") + 1:
            yield b"".join([unfinished, memoryview(piece)[:end]])
            unfinished.clear()
        unfinished += piece[end:]
        if len(unfinished) > MAX_LINE_BYTES:
            raise ClustlmError(
                f"{path}: a line has over {MAX_LINE_BYTES:,} bytes. Break it into sentences."
            )
    if last := bytes(unfinished).removesuffix(b"\x1a"):  # DOS's end of file
        yield last + b"\n"


def _warn_unless_utf8(block: bytes, path: Path) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        log.warning("%s is not all UTF-8, so some words are unknown. Give its --encoding.", path)
        return True
    return False
