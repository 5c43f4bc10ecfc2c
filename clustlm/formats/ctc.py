"""A CTC recogniser's output: its labels, and their log-probabilities at each frame."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.formats.alphabet import SEPARATORS, Labels
from clustlm.text.layouts.json_records import parse_json
from clustlm.text.lines import text_blocks
from clustlm.text.paths import Paths, find_files, find_one

BLANKS = ("<pad>", "[pad]", "<blank>", "<blk>", "<ctc_blank>", "<b>", "", "_", "-")
"""The usual names of the blank. If several win equally many frames, the earliest is taken."""
FAIRSEQ_SPECIALS = ("<s>", "<pad>", "</s>", "<unk>")
"""fairseq puts these before the lines of its dict.ltr.txt. The first is its blank."""
SAMPLED_UTTERANCES, ENOUGH_FRAMES = 20, 50
_UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)


def read_labels(
    name: str,
    blank: str | None = None,
    frames: Paths | None = None,
    separator: str | None = None,
    language: str | None = None,
) -> Labels:
    """A recogniser's labels, from any of the files that docs/decoding.md lists.

    A sample of `frames` gives the number of columns, which shows whether the file omits the blank
    or lists extra labels. The sample is also used to guess which label is the blank.
    """
    path = find_one(name)
    names = _listed(path, language)
    if separator is None and (configured := _configured_separator(path)) in names:
        separator = None if configured in SEPARATORS else configured
    arrays = (array for file in find_files(frames or []) for _, array in _arrays(file))
    sample = [one for one in islice(arrays, SAMPLED_UTTERANCES) if one.ndim >= 2 and one.size]
    width = sample[0].shape[-1] if sample else len(names)
    # icefall's disambiguation symbols have no column, nor have tokens that were added later.
    if all(re.fullmatch(r"#\d+|<.+>|\[.+\]", name) for name in names[width:]):
        names = names[:width]
    # NeMo omits the blank, which is the last column.
    if width == len(names) + 1 and not _usual_blanks(names, BLANKS[2:7]):
        names.append("<blank>" if blank is None or blank in names else blank)
    for key, given in (("blank", blank), ("separator", separator or None)):
        if given is not None and given not in names:
            raise ClustlmError(f"{path}: has no label {given!r}. Check evaluation.{key}.")
    best = [array.argmax(-1).ravel() for array in sample if array.shape[-1] == len(names)]
    wins = np.bincount(np.concatenate([np.zeros(0, int), *best]), minlength=len(names))
    column = _guess_blank(names, wins, path) if blank is None else names.index(blank)
    return Labels(tuple(names), column, separator)


def read_frames(paths: Paths, labels: Labels) -> Iterator[tuple[str, NDArray]]:
    """Each utterance's id and its log-probabilities, (frames, labels) float32, one at a time.

    Logits and plain probabilities are turned into log-probabilities.
    """
    seen = set()
    for path in find_files(paths):
        for name, array in _arrays(path):
            if name in seen:
                raise ClustlmError(f"{path}: a second utterance {name}. Give each its own id.")
            seen.add(name)
            yield name, _log_probs(array, len(labels.names), f"{path}, utterance {name}")


def _usual_blanks(names: list[str], usual: tuple[str, ...]) -> list[int]:
    folded = [name.lower() for name in names]
    return [folded.index(name) for name in usual if name in folded]


def _guess_blank(names: list[str], wins: NDArray, path: Path) -> int:
    """Of the labels that could be the blank, the one that `wins` the most frames."""
    usual, texts = _usual_blanks(names, BLANKS), Labels(tuple(names), -1).texts
    silent = [n for n, text in enumerate(texts) if not text and wins[n] > wins.sum() / 10]
    guess = max(usual + silent, key=wins.__getitem__, default=None)
    if guess is not None and (wins[guess] or wins.max() < max(ENOUGH_FRAMES, wins.sum() / 3)):
        return guess
    doubt = "has no label <blank>" if guess is None else f"{names[guess]!r} wins no frame"
    hint = f", and {names[wins.argmax()]!r} wins the most frames" if wins.any() else ""
    raise ClustlmError(f"{path}: {doubt}{hint}. Name the blank with evaluation.blank.")


def _configured_separator(path: Path) -> Any:
    """The `word_delimiter_token` of a Hugging Face tokenizer whose files stand beside `path`."""
    config = path.with_name("tokenizer_config.json")
    with suppress(ValueError, AttributeError):
        if path.suffix == ".json" and config.is_file():
            token = parse_json("".join(text_blocks(config)), config).get("word_delimiter_token")
            return token.get("content") if isinstance(token, dict) else token
    return None


def _listed(path: Path, language: str | None) -> list[str]:
    text = "".join(text_blocks(path, exact=True))
    try:
        is_json = path.suffix == ".json" or text.lstrip().startswith(('["', '{"', "[\n", "{\n"))
        listed = (
            _from_json(parse_json(text, path), path, language) if is_json else _from_lines(text)
        )
        if isinstance(listed, dict):
            by_column = {column: label for label, column in listed.items()}
            listed = [by_column[column] for column in range(len(listed))]
        if not isinstance(listed, list) or {type(label) for label in listed} != {str}:
            raise ValueError
    except (ValueError, LookupError, TypeError) as error:
        raise ClustlmError(
            f"{path}: not a list of labels. Give a JSON list, a vocab.json that "
            "numbers them from 0, or a label a line."
        ) from error
    return listed


def _from_json(content: Any, path: Path, language: str | None) -> Any:
    """Unwrap a tokenizer.json, pyctcdecode's alphabet.json, or the vocab.json of one language."""
    if not isinstance(content, dict):
        return content
    if isinstance(content.get("model"), dict):
        pieces = content["model"]["vocab"]
        pieces = pieces if isinstance(pieces, dict) else {row[0]: n for n, row in enumerate(pieces)}
        return pieces | {row["content"]: row["id"] for row in content.get("added_tokens", ())}
    inner = [value for value in content.values() if isinstance(value, dict | list)]
    if len(inner) == len(content) and all(isinstance(value, dict) for value in inner):  # as in MMS
        if language not in content and (language or len(inner) > 1):
            raise ClustlmError(
                f"{path}: has the labels of {len(inner):,} language(s). Set evaluation.language to "
                f"one of them: {', '.join(content):.60}."
            )
        inner = [content[language]] if language else inner
    content, added = inner[0] if len(inner) == 1 else content, path.with_name("added_tokens.json")
    if path.name == "vocab.json" and added.is_file():
        more = parse_json("".join(text_blocks(added)), added)
        return content | {token: n for token, n in more.items() if n >= len(content)}
    return content


def _from_lines(text: str) -> list[str]:
    """Lines of a label alone, or with its column, its count or SentencePiece's score."""
    lines = text.rstrip("\n").split("\n")
    if set(SEPARATORS) & {*text.split()} or "▁" in text:
        # Another label separates words, so a line of spaces is not a label.
        lines = [line for line in lines if not line.isspace()]
    pairs = [
        re.fullmatch(r"\s*?(\S+|\s)[ \t]+(-?\d[\d.e+-]*)\s*", line)
        for line in lines
        if line.strip()
    ]
    names, numbers = ([pair[n] for pair in pairs if pair] for n in (1, 2))
    if not (pairs and all(pairs)):
        if not pairs or any(len(line.split()) > 1 for line in lines):
            raise ValueError
        return [line.strip(" \t") or line[:1] for line in lines]
    if not all(map(str.isdecimal, numbers)):
        return names
    values = [*map(int, numbers)]
    # Columns are numbered from 0 or run on one by one, and their table lists its special labels.
    are_columns = sorted(values) == [*range(len(values))] or _usual_blanks(names, BLANKS[:6])
    if not (are_columns or (len(values) > 2 and {*np.diff(values)} == {1})):
        return [*FAIRSEQ_SPECIALS, *names]
    by_column = dict(zip(values, names, strict=True))
    return [by_column[column] for column in range(len(names))]


def _arrays(path: Path) -> Iterator[tuple[str, NDArray]]:
    try:
        loaded = np.load(path, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            yield path.stem, loaded
        else:
            with loaded:
                yield from loaded.items()
    except _UNREADABLE as error:
        raise ClustlmError(
            f"{path}: not a whole .npz or .npy file of numbers. Save the log-probabilities with "
            "numpy.savez, with each utterance's id as its key."
        ) from error


def _log_probs(array: NDArray, width: int, place: str) -> NDArray:
    array = np.asarray(array)
    array = array[0] if array.ndim == 3 and len(array) == 1 else array
    if array.ndim != 2 or array.shape[1] != width or array.dtype.kind != "f":
        raise ClustlmError(
            f"{place}: {array.dtype} of shape {array.shape}, where floats of shape (frames, "
            f"{width}) were expected. Check evaluation.labels, and that time is the first axis."
        )
    values = np.ascontiguousarray(array, np.float32)
    if not np.isfinite(values.max(1, initial=-np.inf)).all():
        raise ClustlmError(f"{place}: holds NaN or infinity. Run the recogniser again in float32.")
    if (values >= 0).all() and np.allclose(values.sum(1), 1, atol=0.02):
        return np.log(values.clip(1e-30))
    return values - np.logaddexp.reduce(values, axis=1, keepdims=True)
