"""Telling whether an ARPA file is over classes, and finding their file. This needs no torch."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from clustlm.core.errors import ClustlmError, log
from clustlm.formats.class_lines import srilm_listing

_CLASS_NAME = re.compile(r"CLASS[-_]*\d+")


def class_files_beside(path: Path) -> list[Path]:
    """The files beside an ARPA file whose names say that they may hold its classes."""
    plain = path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path
    return [*filter(Path.is_file, (path.with_suffix(".classes"), plain.with_suffix(".classes")))]


def classes_beside(words: Sequence[str], path: Path, encoding: str | None) -> Path | None:
    """The class file `NAME.classes` beside an ARPA file, or None if there is none that fits.

    A file of `word class` lines also parses as SRILM's `CLASS word`, with the columns swapped. To
    rule that out, each line must state a probability, or have a class name like `CLASS-1`.
    """
    for beside in class_files_beside(path):
        with suppress(ClustlmError):
            lines = srilm_listing(beside, encoding)
            fits = (_CLASS_NAME.fullmatch(name) if p is None else p <= 1 for name, p, _ in lines)
            is_srilm = all(fits)
            labels = {name for name, _, _ in lines}
            if is_srilm and 2 * len(labels.intersection(words)) > len(labels):
                return beside
    return None


def warn_if_over_classes(words: Sequence[str], path: Path, remedy: str) -> None:
    """Warn if an ARPA file was opened without classes, but its words look like class names."""
    names = [word for word in words[:2000] if _CLASS_NAME.fullmatch(word)]
    if 2 * len(names) >= min(len(words), 2000) - 2 > 0:
        message = f"{path} is a model over classes such as {names[0]}"
        log.warning(f"{message}, so without them it knows no words. {remedy}.")
