"""The header and the word list of a file from KenLM's `build_binary`, format version 5.

The header is followed by the hashes of the words, the n-grams, and the words themselves. The header
determines the size of each table, so truncation or damage is detected when those sizes do not add
up to the size of the file.
"""

import mmap
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import END, START, UNKNOWN
from clustlm.methods.models import MAX_ORDER
from clustlm.text.encodings import LenientDecoder
from clustlm.text.paths import reading_errors

MAGIC = b"mmap lm http://kheafield.com/code "
_SANITY = struct.pack("<56s3f3IQ", MAGIC + b"format version 5\n", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
"""Numbers that show the byte order and the sizes of the machine that wrote the file."""
_PARAMETERS = struct.Struct("<B3xfI?3xI")
PROBING, PROBING_WITH_RESTS, TRIE, QUANTISED, COMPRESSED, QUANTISED_AND_COMPRESSED = range(6)


def is_kenlm_binary(path: Path) -> bool:
    """Whether a regular file starts with KenLM's magic bytes."""
    with reading_errors(path), path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


@dataclass
class BinaryFile:
    """A mapped file, which is read from front to back. Every read is checked against its end."""

    path: Path
    data: NDArray
    encoding: str | None
    """That of the words, if they are not UTF-8."""
    kind: int = PROBING
    counts: tuple[int, ...] = ()
    """The number of n-grams of each order."""
    multiplier: float = 1.5
    """The number of buckets that a hash table has for each entry."""
    at: int = 0

    @classmethod
    def open(cls, path: Path, encoding: str | None = None) -> "BinaryFile":
        """The file, with its header read."""
        with reading_errors(path), path.open("rb") as stream:
            mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
        file, head = cls(path, np.frombuffer(mapped, np.uint8), encoding), mapped[: len(_SANITY)]
        if head.startswith(MAGIC + b"incomplete"):
            file.refuse("was not finished by build_binary. Build it again")
        if (version := re.search(rb"version (\d+)\n", head)) and version[1] != b"5":
            file.refuse(f"has format version {int(version[1])}, and only 5 is read. Build it again")
        if file.take(len(_SANITY)).tobytes() != _SANITY:
            file.refuse("is damaged, or from a big-endian or old 32-bit machine. Build it again")
        fields = _PARAMETERS.unpack(file.take(_PARAMETERS.size).tobytes())
        order, file.multiplier, file.kind, has_words, version_of_tables = fields
        file.check(2 <= order <= MAX_ORDER and file.kind <= QUANTISED_AND_COMPRESSED, "header")
        is_known = version_of_tables == (file.kind >= TRIE)
        file.check(is_known and 1 <= file.multiplier < 1e6, "header")
        if not has_words:
            file.refuse("has no list of its words. Build it again without build_binary's -v")
        file.counts = tuple(file.take(8 * order).view("<u8").tolist())
        file.take(-file.at % 8)
        return file

    def take(self, size: int) -> NDArray:
        """The next `size` bytes."""
        if self.at + size > len(self.data):
            self.refuse("is cut short, or its header is damaged. Copy it again")
        self.at += size
        return self.data[self.at - size : self.at]

    def words(self, count: int) -> list[str]:
        """The words at the end of the file, by KenLM's ids."""
        *spellings, rest = self.data[self.at :].tobytes().split(b"\0")
        if len(spellings) < count and spellings[:1] in ([], [UNKNOWN.encode()]):
            self.refuse("is cut short in its list of words. Copy it again")
        decoder, lines = LenientDecoder(self.encoding, self.path), b"\n".join([*spellings, b""])
        words = decoder.decode(lines).split("\n")[:-1]
        is_whole = not rest and len(words) == count == len(set(words)) and "" not in words
        self.check(is_whole and words[:1] == [UNKNOWN], "list of words")
        if not {START, END} <= set(words):
            self.refuse("lacks <s> or </s>. Build it from an ARPA file that has both")
        return words

    def check(self, holds: object, part: str) -> None:
        """Raise an error that says `part` of the file is damaged, unless `holds` is true."""
        if not holds:
            self.refuse(f"is damaged in its {part}. Copy it again")

    def refuse(self, cause: str) -> NoReturn:
        """Raise an error that names the file."""
        raise ClustlmError(f"{self.path}: this binary KenLM model {cause}.")
