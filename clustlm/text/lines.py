"""Decoding files, pipes and strings into blocks of whole lines, with LF line ends."""

import io
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from contextvars import ContextVar
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from clustlm.core.errors import ClustlmError, warn_once
from clustlm.text import encodings
from clustlm.text.damage import is_tolerated, with_nuls_marked
from clustlm.text.encodings import Decoder, LenientDecoder, PassingDecoder
from clustlm.text.paths import find_files, reading_errors, uncompressed

BLOCK_SIZE = 1 << 20
MAX_LINE_LENGTH = 1_000_000_000
"""The most characters in a line of text or of JSON. A whole corpus may stand on one line."""
MAX_ROW_LENGTH = 10_000_000
"""The most characters in a line of any other file."""
READ_WATCHER: ContextVar[Callable[[Path, int], None] | None] = ContextVar("watcher", default=None)
"""An optional callback for a progress bar. It gets a file's path and the bytes read so far."""
_BINARY = "so this is binary data or a damaged file. Give a text file"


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
    piece. Otherwise it is dropped everywhere, because files joined by `cat` have several.
    """
    with reading_errors(path), path.open("rb") as raw:
        for number, stream in enumerate(uncompressed(raw, path)):
            yield from ["\n"] if number else []  # each file of a zip is a document
            decoder = LenientDecoder(encoding, path) if lenient else Decoder(encoding)
            for block in _whole_lines(_decode(stream, decoder, path), path, longest):
                if (watch := READ_WATCHER.get()) and raw.seekable():
                    watch(path, raw.tell())
                yield block if exact else block.replace("\ufeff", "")


def piped_files(name: str, encoding: str | None = None) -> list[tuple[Path, Iterator[str]]]:
    """Each file with its `text_blocks`, for a command that prints a line for each input line.

    `name` names some files, or is `-` for standard input. The output must line up with the input
    under `paste`. So a stray CR ends no line, no blank line is added, and bytes that are not UTF-8
    are passed on. Lines are yielded as soon as they arrive.
    """
    Decoder(encoding)
    paths = [Path("standard input")] if name == "-" else find_files(name)  # a wrong name fails now

    def blocks(path: Path) -> Iterator[str]:
        with (
            reading_errors(path),
            nullcontext(sys.stdin.buffer) if name == "-" else path.open("rb") as raw,
        ):
            for stream in uncompressed(raw, path):
                pieces = _decode(stream, PassingDecoder(encoding), path)
                yield from _whole_lines(pieces, path, MAX_LINE_LENGTH)

    return [(path, blocks(path)) for path in paths]


def piped_blocks(name: str) -> Iterator[str]:
    """The blocks of all the `piped_files`."""
    return chain.from_iterable([blocks for _, blocks in piped_files(name)])


def string_block(text: str) -> str:
    """A string as the block that a file with the same content would give."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", " ")
    return text if text.endswith("\n") or not text else text + "\n"


def numbered_lines(
    path: Path, encoding: str | None = None, **options: Any
) -> Iterator[tuple[int, str]]:
    """Each line of a file without its line end, numbered from 1. See `text_blocks`."""
    return enumerate(lines_in(text_blocks(path, encoding, **options)), start=1)


def lines_in(blocks: Iterable[str]) -> Iterator[str]:
    """The lines of some blocks, without their line ends."""
    return chain.from_iterable(block.split("\n")[:-1] for block in blocks)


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


def _decode(stream: IO[bytes], decoder: Decoder, path: Path) -> Iterator[str]:
    """Pieces of text with LF line ends. A stray NUL is a space, as it is to KenLM's `lmplz`."""
    is_piped = isinstance(decoder, PassingDecoder)
    read = partial(stream.read1, 4 * BLOCK_SIZE) if is_piped else partial(stream.read, BLOCK_SIZE)  # type: ignore[attr-defined]
    head = read()
    if what := encodings.other_format(head[:512]):
        raise ClustlmError(f"{path}: this is {what}.")
    if marked := encodings.marked_encoding(head[:4096]):
        decoder = decoder.switched_to(marked)
    line_ends, line, translates = io.IncrementalNewlineDecoder(None, translate=True), 1, True
    has_met_nul = False
    for data in chain([head], iter(read, b""), [b""]):
        try:
            text = decoder.decode(data)
        except UnicodeError as error:
            before = data[: getattr(error, "start", 0)]
            line += before.count(b"\n") or before.count(b"\r")
            is_binary = not decoder.named and b"\0" in data
            cause = f"is not text, and there are NULs, {_BINARY}" if is_binary else None
            raise ClustlmError(f"{path}, line {line}: {cause or decoder.explain(data)}.") from error
        if data is head:  # in a pipe, CR ends lines only if nothing else does, as on an old Mac
            text = text.removeprefix("\ufeff")
            translates = not is_piped or ("\n" not in text and "\r" in text[:-1])
        text = line_ends.decode(text, final=not data) if translates else text
        if is_tolerated() and "\0" in text:
            if data is head and encodings.is_binary(head):
                raise ClustlmError(f"{path}: holds NULs and control characters, {_BINARY}.")
            text = with_nuls_marked(text)
        if (first := text.find("\0")) >= 0:
            run = text.find("\0\0") if data is head or not is_piped else -1
            number = line + text.count("\n", 0, first if run < 0 else run)
            if run >= 0:
                raise ClustlmError(f"{path}, line {number}: holds a run of NULs, {_BINARY}.")
            if not has_met_nul:
                warn_once(f"{path}, line {number}: holds a NUL. Each is read as a space.")
            has_met_nul, text = True, text.replace("\0", " ")
        line += text.count("\n")
        yield text
