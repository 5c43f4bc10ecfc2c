"""A CTC recogniser's output: its labels, and their log-probabilities at each frame."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.text.layouts.json_records import parse_json
from clustlm.text.lines import text_blocks
from clustlm.text.paths import Paths, find_files, find_one

BLANKS = ("<pad>", "[pad]", "<blank>", "<blk>", "<ctc_blank>", "<b>", "", "_", "-")
"""The usual names of the blank. The first that is present is taken, so ambiguous ones are last."""
SEPARATORS = ("|", " ", "<space>", "▁")
_UNREADABLE = (OSError, ValueError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Labels:
    """What each column of the log-probabilities stands for."""

    names: tuple[str, ...]
    blank: int

    @property
    def separator(self) -> int | None:
        """The label between words, unless the labels are pieces that mark their own starts."""
        if any(name.startswith("▁") and len(name) > 1 for name in self.names):
            return None
        return next((self.names.index(name) for name in SEPARATORS if name in self.names), None)

    def spell(self, path: NDArray) -> str:
        """The text that `path`, a label for each frame, spells.

        Repeated labels are merged. Blanks and special labels such as `<unk>` are dropped.
        """
        said = path[(np.diff(path, prepend=-1) != 0) & (path != self.blank) & (path >= 0)]
        separator = self.separator
        names = (" " if label == separator else self.names[label] for label in said.tolist())
        text = "".join(name for name in names if name[:1] + name[-1:] not in ("<>", "[]"))
        return " ".join(text.replace("▁", " ").split())


def read_labels(name: str, blank: str | None = None) -> Labels:
    """A JSON list, a JSON object from label to column, or lines of `label` or `label column`."""
    path = find_one(name)
    text = "".join(text_blocks(path))
    try:
        is_json = path.suffix == ".json" or text.lstrip().startswith(('["', '{"', "[\n", "{\n"))
        listed = parse_json(text, path) if is_json else _lines(text)
        if isinstance(listed, dict):
            by_column = {column: label for label, column in listed.items()}
            listed = [by_column[column] for column in range(len(listed))]
        if not isinstance(listed, list) or {type(label) for label in listed} != {str}:
            raise ValueError
    except (ValueError, KeyError, TypeError) as error:
        raise ClustlmError(
            f"{path}: not a list of labels. Give a JSON list, a vocab.json that numbers them from "
            "0, or a label a line."
        ) from error
    folded = [label.lower() for label in listed]
    usual = [folded.index(label) for label in BLANKS if label in folded]
    if blank in listed or (blank is None and usual):
        return Labels(tuple(listed), usual[0] if blank is None else listed.index(blank))
    raise ClustlmError(
        f"{path}: has no label {blank or '<blank>'}. Name the blank with evaluation.blank, and "
        "list it at its own column if the recogniser leaves it out."
    )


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


def _lines(text: str) -> list[str] | dict[str, int]:
    lines = text.rstrip("\n").split("\n")
    pairs = [line.split() for line in lines if line.strip()]
    if all(len(pair) == 2 and pair[1].isdecimal() for pair in pairs):
        return {label: int(column) for label, column in pairs}
    if any(len(pair) > 1 for pair in pairs):
        raise ValueError
    return [line.strip(" \t") or line[:1] for line in lines]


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
    if not np.isfinite(values.max(1)).all():
        raise ClustlmError(f"{place}: holds NaN or infinity. Run the recogniser again in float32.")
    if (values >= 0).all() and np.allclose(values.sum(1), 1, atol=0.02):
        return np.log(values.clip(1e-30))
    return values - np.logaddexp.reduce(values, axis=1, keepdims=True)
