"""Detecting a file's encoding, and recognising files that are not text."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from clustlm.core.errors import ClustlmError, warn_once
from clustlm.text.damage import MARKING, is_tolerated

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    rb"%PDF-\d": "a PDF file. Save its text as a text file",
    rb"\{\\rtf1": "an RTF file. Save it as plain text",
    rb"PAR1\x15": "a Parquet file. It is read only as plain text, and not from a pipe or archive",
    rb"7z\xbc\xaf": "a 7z archive. Unpack it, or use gzip, bzip2, xz, zstd or zip",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive. Unpack it, and give the folder",
    rb"mmap lm http": "a binary KenLM model. Give it as a model, in a file that is not compressed",
    rb"\s*([iq]ARPA\s|blmt )": "IRSTLM's own format. Make ARPA with `compile-lm --text=yes`",
    rb"Trie Language Model|(?s:.{4})Darpa Trigram LM": "Sphinx's binary model. Make ARPA with "
    "`sphinx_lm_convert -i FILE -o lm.arpa -ofmt arpa`",
    rb"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254")
_AGREED = bytes(
    byte
    for byte in range(256)
    if len(readings := {bytes([byte]).decode(page, "replace") for page in _LATIN_PAGES}) == 1
    and readings != {"\ufffd"}
)
_COMMON_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("koi8_r", "gb18030", "big5", "cp932", "euc_jp", "cp949"),
)


class Decoder:
    """Decodes a file piece by piece, in the encoding `named` or else as UTF-8.

    With no named encoding, bytes that are not UTF-8 are read as cp1252 if `is_surely_cp1252`.
    """

    def __init__(self, named: str | None) -> None:
        try:
            "".encode(named or "utf-8")
            self._decoder = codecs.getincrementaldecoder(named or "utf-8")()
        except (LookupError, ValueError) as error:
            raise ClustlmError(f"{named} is not an encoding. Try utf-8 or cp1252.") from error
        self.named = named
        self._is_utf8 = self._is_cp1252 = False

    def switched_to(self, marked: str) -> "Decoder":
        """The decoder for a file whose first bytes prove that it is in the encoding `marked`."""
        return Decoder(marked)

    def decode(self, data: bytes) -> str:
        """The text of the next bytes. Empty `data` marks the end of file. Raises UnicodeError."""
        try:
            return self._strictly(data)
        except UnicodeError:
            if not (is_tolerated() and self._are_strays(data)):
                raise
        self._is_cp1252 = False
        return self._marking(data)

    def _strictly(self, data: bytes) -> str:
        if not self._is_cp1252:
            try:
                text = self._decoder.decode(data, final=not data)
                self._is_utf8 = self._is_utf8 or not text.isascii()
                return text
            except UnicodeDecodeError as error:
                # JSON is UTF-8, so in a text to score these bytes are faults, and not cp1252.
                is_json = is_tolerated() and re.search(rb'(?m)^\{"', data)
                if self.named or self._is_utf8 or not data or is_json:
                    raise
                self._is_cp1252, data = True, bytes(error.object)
        if not is_surely_cp1252(data):
            data.decode("utf-8")
            raise UnicodeError
        return data.decode("cp1252")

    def _marking(self, data: bytes) -> str:
        """Decode these bytes and all later ones with a lone surrogate for each fault."""
        is_utf8 = codecs.lookup(self.named or "utf-8").name in ("utf-8", "utf-8-sig")
        self._decoder.errors = "surrogateescape" if is_utf8 else MARKING
        return self._decoder.decode(data, final=not data)

    def _are_strays(self, data: bytes) -> bool:
        """Whether the faults in these bytes are too few to mean that the encoding is wrong."""
        text = data.decode(self.named or "utf-8", "replace")
        return text.count("\ufffd") <= 2 + len(text) / 20 or self._is_mostly_utf8(data)

    def explain(self, data: bytes) -> str:
        """The cause and the remedy, after `decode` has failed on `data`."""
        if not data:
            return "the file ends in the middle of a character. It is cut short: copy it again"
        if not self.named and self._is_mostly_utf8(data):
            return "not UTF-8, though other lines are. Mend it, or set data.encoding"
        guess = likely_encoding(data)
        return (
            f"not valid {self.named or 'UTF-8'}. It may be {guess}: "
            f"set data.encoding={guess} if this is the text, or save the file as UTF-8"
        )

    def _is_mostly_utf8(self, data: bytes) -> bool:
        lines = _lines_beyond_ascii(data)
        return self._is_utf8 or 2 * sum(map(_is_utf8, lines)) > len(lines)


class LenientDecoder(Decoder):
    """A decoder for the files of tools that treat words as bytes, and so state no encoding.

    Bytes that are not UTF-8 are read as `legacy`, or else as the likeliest code page, with a
    warning. A wrong guess affects only the non-ASCII words, which then match no word of the text.
    """

    read_as: ClassVar[dict[Path, str]] = {}
    """The encoding that was last taken for each file that is not UTF-8."""

    def __init__(self, legacy: str | None, path: Path) -> None:
        Decoder(legacy)
        super().__init__(None)
        self._legacy, self._path = legacy, path
        self.read_as.pop(path, None)

    def decode(self, data: bytes) -> str:
        """Decode the next bytes. An undecodable byte becomes an escape such as `\\xe9`."""
        try:
            text = self._decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            if not data or b"\0" in data:
                raise
            data = bytes(error.object)
            name = "utf-8" if self._is_mostly_utf8(data) else self._legacy or likely_encoding(data)
            if name != self._legacy:
                warn_once(
                    f"{self._path} is not all UTF-8, and is read as {name}. "
                    "If that is wrong, set data.encoding or save the file as UTF-8."
                )
            self.read_as[self._path] = name
            self._decoder = codecs.getincrementaldecoder(name)("backslashreplace")
            return self._decoder.decode(data)
        self._is_utf8 = self._is_utf8 or not text.isascii()
        return text


class PassingDecoder(Decoder):
    """A decoder that accepts any bytes. Invalid UTF-8 becomes surrogates, which encode to it."""

    def switched_to(self, marked: str) -> Decoder:
        """The same kind of decoder for the encoding `marked`."""
        return PassingDecoder(marked)

    def decode(self, data: bytes) -> str:
        """The text of the next bytes."""
        return self._marking(data)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes prove: by a byte-order mark, or UTF-16's zeros."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    spaces = {}
    for name in ("utf-16-le", "utf-16-be") if b"\0" in head and not _has_stray_nuls(head) else ():
        with suppress(UnicodeError):
            text = codecs.getincrementaldecoder(name)().decode(head)
            if not _CONTROL.search(text):
                spaces[name] = sum(map(text.count, " \t\r\n"))
    best = max(spaces, key=spaces.__getitem__, default=None)
    return best if best and 2 * 200 * spaces[best] >= len(head) else None


def _has_stray_nuls(head: bytes) -> bool:
    """Whether the bytes are single-byte or UTF-8 text with a few stray NULs, and not UTF-16.

    In UTF-16, half the bytes of Latin text are NUL, and other scripts hold control characters and
    bytes that are not UTF-8.
    """
    text = head.replace(b"\0", b"").decode("utf-8", "replace")
    is_readable = not _CONTROL.search(text) and text.count("\ufffd") < 0.1 * len(text)
    return is_readable and head.count(0) < 0.4 * len(head)


def is_binary(head: bytes) -> bool:
    """Whether the first bytes of a file are data, and not a text that some NULs have damaged."""
    text = head.replace(b"\0", b"")[:4096].decode("utf-8", "replace")
    return len(_CONTROL.findall(text)) >= max(len(text) / 50, 3)


def other_format(head: bytes) -> str | None:
    """If these first bytes belong to a known format that we cannot read, its name and a remedy."""
    return next((what for magic, what in _NOT_TEXT.items() if re.match(magic, head)), None)


def is_surely_cp1252(data: bytes) -> bool:
    """Whether bytes that are not UTF-8 can safely be read as cp1252.

    They can if the Western, Central European and Turkish code pages agree on every byte, and the
    non-ASCII bytes occur where accented letters and quotation marks would in Latin text.
    """
    if data.translate(None, _AGREED) or not data.decode("utf-8", "ignore").isascii():
        return False
    # Mac Roman and the DOS code pages have letters where Windows has punctuation. So punctuation
    # inside a word, other than an apostrophe or a dash, suggests one of those. Three accented
    # letters in a row suggest another script.
    return not re.search(rb"[\xc0-\xff]{3}|[a-z][\x80-\x91\x93\x94\x98-\xac\xae-\xb3][a-z]", data)


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", "ignore").encode() == line


def _lines_beyond_ascii(data: bytes) -> list[bytes]:
    return [line for line in data.splitlines() if not line.isascii()]


def likely_encoding(data: bytes) -> str:
    """The best guess at a legacy encoding."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(_lines_beyond_ascii(data)[:200])
    matches = list(from_bytes(sample, cp_isolation=list(_COMMON_PAGES)))
    near = [m for m in matches if m.chaos <= matches[0].chaos + 0.01]
    if not near or any("cp1252" in m.could_be_from_charset for m in near):
        return "cp1252"
    # Almost any bytes are valid in a one-byte code page, so prefer a multi-byte one that fits too.
    return max(near, key=lambda match: match.multi_byte_usage).encoding
