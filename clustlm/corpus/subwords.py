"""Text as the pieces of a SentencePiece model or of a Hugging Face tokenizer."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError, optional

_UNWRITABLE = re.compile(r"[\0 \t\n\r\v\f]")
_NAMES = ("tokenizer.json", "*.model")
"""The files to look for in a folder, in this order."""


def written_piece(piece: str) -> str:
    """A subword piece, spelled so that it can be a word of the vocabulary.

    A word cannot contain ASCII white space or NUL, so each becomes a byte piece such as `<0x20>`.
    """
    return _UNWRITABLE.sub(lambda found: f"<0x{ord(found[0]):02X}>", piece)


def tokenizer_files(tokenizer: Any) -> tuple[Path, ...]:
    """The file that `data.tokenizer` names, or none if it is an object or a name on the hub."""
    if not isinstance(tokenizer, str):
        return ()
    path = Path(os.path.expanduser(tokenizer))
    files = [file for name in _NAMES for file in sorted(path.glob(name))] if path.is_dir() else []
    return (files[0],) if files else (path,) if path.exists() else ()


def piece_splitter(tokenizer: Any) -> Callable[[str], str]:
    """A function that turns whole lines of text into lines of pieces, with spaces between them."""
    split = _splitter(_load(tokenizer) if isinstance(tokenizer, str) else tokenizer)

    def split_block(block: str) -> str:
        lines = split([line.strip() for line in block.split("\n")])
        if _UNWRITABLE.search("".join(map("".join, lines))):
            lines = [[*map(written_piece, pieces)] for pieces in lines]
        return "\n".join(map(" ".join, lines))

    return split_block


def _splitter(tokenizer: Any) -> Callable[[list[str]], list[list[str]]]:
    # This is SentencePiece. Encoding to ids, not to strings, turns unknown text into its <unk>.
    if hasattr(tokenizer, "id_to_piece"):
        pieces = tokenizer.id_to_piece(list(range(tokenizer.get_piece_size())))
        return lambda lines: [
            [*map(pieces.__getitem__, ids)] for ids in tokenizer.encode(lines, out_type=int)
        ]
    fast = getattr(tokenizer, "backend_tokenizer", tokenizer)
    if not hasattr(fast, "encode_batch"):
        return lambda lines: [tokenizer.tokenize(line) for line in lines]
    fast = type(fast).from_str(fast.to_str())  # a copy, because we change its settings
    fast.no_padding()
    fast.no_truncation()
    piece_of = {number: piece for piece, number in fast.get_vocab().items()}
    return lambda lines: [
        [*map(piece_of.__getitem__, encoded.ids)]
        for encoded in fast.encode_batch(lines, add_special_tokens=False)
    ]


def _load(name: str) -> Any:
    files = tokenizer_files(name)
    if not files and name.endswith((".model", ".json")):
        raise ClustlmError(f"data.tokenizer={name}: no such file in {Path.cwd()}. Check the path.")
    is_sentencepiece = bool(files) and files[0].suffix != ".json"
    library = optional("sentencepiece" if is_sentencepiece else "tokenizers", "subwords")
    try:
        if is_sentencepiece:
            return library.SentencePieceProcessor(model_file=str(files[0]))
        if files:
            return library.Tokenizer.from_file(str(files[0]))
        return library.Tokenizer.from_pretrained(name)
    except Exception as error:  # the libraries raise plain Exception
        raise ClustlmError(
            f"data.tokenizer={name} cannot be loaded ({' '.join(str(error).split()):.120}). "
            "Give a SentencePiece .model file, a tokenizer.json, or a model's name on the hub."
        ) from error
