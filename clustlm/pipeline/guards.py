"""Making sure that a run never writes over one of its inputs."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.formats.structure import STRUCTURE, TENSORS, is_saved, saved_place
from clustlm.methods.keys import rules
from clustlm.methods.table import Settings, nested_steps, row_of
from clustlm.text.paths import find_files, find_one


def input_files(settings: Settings) -> Iterator[Path]:
    """Every file that the settings name, including those of the runs to compare with."""
    for step in nested_steps(settings):
        for key, rule in rules(row_of(step).keys).items():
            if rule.path and step[key] and step[key] not in rule.choices:
                yield from _files_of(step[key])


def spare_inputs(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse if an output is the same file as an input, even through a link."""
    existing = {_identity(path) for path in outputs if path.exists()}
    for path in inputs if existing else ():
        if path.exists() and _identity(path) in existing:
            raise ClustlmError(
                f"{path} is an input of this run, which would write over it. "
                "Choose another hydra.run.dir, outside any folder that is read."
            )


def _files_of(paths: str | list[str]) -> list[Path]:
    with suppress(ClustlmError):  # the step that reads them will say what is wrong
        if isinstance(paths, str) and is_saved(place := find_one(paths)):
            folder = saved_place(place)
            return [folder / STRUCTURE, folder / TENSORS]
    with suppress(ClustlmError):
        return find_files(paths)
    return []


def _identity(path: Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
