"""Text as the pieces of a SentencePiece model or of a Hugging Face tokenizer."""

import json
import re
from base64 import b64decode, b64encode
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, optional
from clustlm.core.spelling import EXACT
from clustlm.core.threads import in_order
from clustlm.core.values import saved
from clustlm.text.damage import is_damaged

_UNWRITABLE = re.compile(r"[\0 \t\n\r\v\f]")
_MARKED = re.compile(r"▁|Ġ|##[^#]|<0x|.+(</w>|@@)$")
_MARKS = ("▁", "Ġ", "##", "<0x", "</w>", "@@")
_LINES_AT_ONCE, _EARLIER_WORD = 10_000, "a"
WHISPER_START = "<|startoftranscript|>"
"""The token that identifies Whisper's tokenizer, which needs a space before the first word."""
_NAMES = ("tokenizer.json", "*.model")
"""The files to look for in a folder, in this order."""


def written_piece(piece: str) -> str:
    """A subword piece, spelled so that it can be a word of the vocabulary.

    A word cannot contain ASCII white space or NUL, so each becomes a byte piece such as `<0x20>`.
    """
    return _UNWRITABLE.sub(lambda found: f"<0x{ord(found[0]):02X}>", piece)


@saved("subwords")
@dataclass(frozen=True)
class Subwords:
    """A subword tokenizer, held as its file's content so that it can be saved with a model."""

    library: str
    """`sentencepiece`, `tokenizers`, or `python` for an object that neither of them can save."""
    content: Any
    """SentencePiece's model in base64, the text of a tokenizer.json, or that object."""

    @classmethod
    def of(cls, tokenizer: Any) -> "Subwords":
        """From a tokenizer, or from its file, its folder or its name on the hub."""
        tokenizer = _load(tokenizer) if isinstance(tokenizer, str) else tokenizer
        if hasattr(tokenizer, "serialized_model_proto"):
            return cls("sentencepiece", b64encode(tokenizer.serialized_model_proto()).decode())
        fast = getattr(tokenizer, "backend_tokenizer", tokenizer)
        return cls("tokenizers", fast.to_str()) if hasattr(fast, "to_str") else cls("python", fast)

    def split(self, lines: list[str]) -> list[str]:
        """Each line as its pieces, with spaces between them."""
        batches = [lines[at : at + _LINES_AT_ONCE] for at in range(0, len(lines), _LINES_AT_ONCE)]
        if len(batches) < 2:
            return self._split(lines)
        # The libraries let go of the interpreter, so one batch is joined while the next is cut.
        return [*chain.from_iterable(in_order(self._split, batches, threads=2))]

    def continued(self, texts: list[str]) -> list[str]:
        """Like `split`, for texts that go on from an earlier word, with or without a space.

        Tokenizers treat the start of a line in ways of their own. So each text is cut behind a
        stand-in for that word, whose pieces are then dropped.
        """
        start, *lines = self.split([_EARLIER_WORD + text for text in ("", *texts)])
        return [
            line[len(start) + 1 :] if f"{line} ".startswith(f"{start} ") else self.split([text])[0]
            for line, text in zip(lines, texts, strict=True)
        ]

    def texts(self, rows: list[list[str]]) -> list[str]:
        """The text that each row of pieces spells."""
        return [_joiner(self)(pieces).strip() for pieces in rows]

    def _split(self, lines: list[str]) -> list[str]:
        lines = [line.strip() for line in lines]
        if is_damaged("".join(lines)):  # the libraries take only valid Unicode
            lines = [re.sub("[\ud800-\udfff]", "\ufffd", line) for line in lines]
        pieces = _splitter(self)(lines)
        if _UNWRITABLE.search("".join(map("".join, pieces))):
            pieces = [[*map(written_piece, line)] for line in pieces]
        return [*map(" ".join, pieces)]


def in_pieces(lines: list[str], known: Collection[str]) -> list[bool]:
    """For each line, whether it is already cut into the model's `known` subword pieces.

    A line is if it has a known piece with a mark such as `▁`. Short lines may have no such piece.
    So if any line is marked, the unmarked ones count as pieces too, provided that they are under a
    tenth of the lines or hold only known pieces.
    """
    if not (known and any(map("\n".join(lines).__contains__, _MARKS))):
        return [False] * len(lines)
    rows = [*map(EXACT.split, lines)]
    marked = [any(_MARKED.match(piece) and piece in known for piece in row) for row in rows]
    unmarked = [row for row, is_marked in zip(rows, marked, strict=True) if not is_marked]
    is_whole = any(marked) and (
        len(unmarked) < len(rows) / 10 or all(piece in known for row in unmarked for piece in row)
    )
    return [is_marked or is_whole for is_marked in marked]


@lru_cache(8)
def _opened(tokenizer: Subwords) -> Any:
    library = optional(tokenizer.library, "subwords")
    if tokenizer.library == "sentencepiece":
        return library.SentencePieceProcessor(model_proto=b64decode(tokenizer.content))
    content = json.loads(tokenizer.content) | {"padding": None, "truncation": None}
    fast = library.Tokenizer.from_str(json.dumps(content))
    return fast.compile() if hasattr(fast, "compile") else fast  # from tokenizers 1.0 on


@lru_cache(8)
def _joiner(tokenizer: Subwords) -> Callable[[list[str]], str]:
    model = _opened(tokenizer)
    if tokenizer.library == "sentencepiece":
        return model.decode_pieces
    ids = {written_piece(piece): number for piece, number in model.get_vocab().items()}

    def join(pieces: list[str]) -> str:
        text = model.decode([ids[piece] for piece in pieces if piece in ids])
        return re.sub("(^| )##|@@( |$)", "", text)  # a tokenizer may lack a decoder

    return join


@lru_cache(8)
def _splitter(tokenizer: Subwords) -> Callable[[list[str]], list[list[str]]]:
    if tokenizer.library == "python":
        return lambda lines: [*map(tokenizer.content.tokenize, lines)]
    model = _opened(tokenizer)
    if tokenizer.library == "sentencepiece":
        pieces = model.id_to_piece(list(range(model.get_piece_size())))
        # Encoding to ids, not to strings, turns unknown text into the tokenizer's <unk>.
        return lambda lines: [[pieces[i] for i in ids] for ids in model.encode(lines, out_type=int)]
    piece_of = {number: piece for piece, number in model.get_vocab().items()}
    space = " " * (WHISPER_START in piece_of.values())

    def split(lines: list[str]) -> list[list[str]]:
        lines = [line and space + line for line in lines]
        found = model.encode_batch(lines, add_special_tokens=False)
        return [[*map(piece_of.__getitem__, encoded.ids)] for encoded in found]

    return split


def _load(name: str) -> Any:
    path = Path(name).expanduser()
    inside = [file for pattern in _NAMES for file in sorted(path.glob(pattern))]
    file = inside[0] if inside else path if path.exists() else None
    if not file and name.endswith((".model", ".json")):
        raise ClustlmError(f"data.tokenizer={name}: no such file in {Path.cwd()}. Check the path.")
    is_sentencepiece = file and file.suffix != ".json"
    library = optional("sentencepiece" if is_sentencepiece else "tokenizers", "subwords")
    try:
        if is_sentencepiece:
            return library.SentencePieceProcessor(model_file=str(file))
        if file:
            return library.Tokenizer.from_file(str(file))
        return library.Tokenizer.from_pretrained(name)
    except Exception as error:  # the libraries raise plain Exception
        raise ClustlmError(
            f"data.tokenizer={name} cannot be loaded ({' '.join(str(error).split()):.120}). "
            "Give a SentencePiece .model file, a tokenizer.json, or a model's name on the hub."
        ) from error
