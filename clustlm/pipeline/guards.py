"""Making sure that a run never writes over one of its inputs."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from clustlm.config.check import TARGET, Settings, rules
from clustlm.config.schema import GROUPS, SCHEMAS
from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import find_files, find_one
from clustlm.formats.saved import STRUCTURE, TENSORS, is_saved, saved_folder
from clustlm.pipeline.calling import nested_steps
from clustlm.pipeline.checkpoints import CHECKPOINT
from clustlm.pipeline.exports import FILES
from clustlm.pipeline.job import active_steps

_ALWAYS = ("metrics.json", "report.md", "clustlm.log", f"model/{STRUCTURE}", f"model/{TENSORS}")


def output_names(settings: Settings) -> list[str]:
    """The files that a job may write, as far as its settings tell."""
    clustered = ("classes.tsv", CHECKPOINT) if "clusterer" in active_steps(settings) else ()
    return [*_ALWAYS, *clustered, *(file for name in settings["export"] for file in FILES[name])]


def input_files(settings: Settings) -> Iterator[Path]:
    """Every file that a key of a job names."""
    for step in nested_steps({group: settings[group] for group in GROUPS}):
        for key, rule in rules(SCHEMAS[step[TARGET]]).items() if step[TARGET] in SCHEMAS else ():
            if rule.path and step[key] and step[key] not in rule.choices:
                yield from _files_of(step[key])


def spare_inputs(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse if an output is one of the inputs, under whatever name."""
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
            folder = saved_folder(place)
            return [folder / STRUCTURE, folder / TENSORS]
    with suppress(ClustlmError):
        return find_files(paths)
    return []


def _identity(path: Path) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_dev, status.st_ino
