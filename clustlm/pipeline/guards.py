"""The files that settings or arguments name as inputs, so that no output replaces one."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from clustlm.arpa.class_names import class_files_beside
from clustlm.core.errors import ClustlmError
from clustlm.formats.structure import STRUCTURE, TENSORS, base_of, is_saved, saved_place
from clustlm.methods.build import choose
from clustlm.methods.keys import rules
from clustlm.methods.table import Settings, nested_steps, row_of
from clustlm.text.paths import FilePath, Paths, find_files, find_one


def export_steps(settings: Settings) -> dict[str, Settings]:
    """The step of each export that the settings list, under `export=NAME`."""
    names = settings.get("export", ())
    return {f"export={name}": choose("export", name, settings.get(name, {})) for name in names}


def input_files(settings: Settings) -> Iterator[Path]:
    """Every file that a run's settings or one step name, with those of the runs to compare with."""
    for step in nested_steps(settings | export_steps(settings)):
        row = row_of(step)
        for key, rule in rules(row.keys).items():
            if (
                rule.path
                and step[key]
                and not isinstance(step[key], Mapping)
                and step[key] not in rule.choices
            ):
                yield from model_files(step[key]) if row.stored else files_of(step[key])


def model_files(path: FilePath) -> list[Path]:
    """The files that a model is read from, with its base's, and any classes beside an ARPA file."""
    files = files_of(path)
    with suppress(ClustlmError):
        files += files_of(base) if (base := base_of(find_one(path))) else []
    return [*files, *(beside for file in files for beside in class_files_beside(file))]


def files_of(paths: Paths) -> list[Path]:
    """The files of a save, or else those that `paths` match. A bad path is left to its reader."""
    with suppress(ClustlmError):
        if not isinstance(paths, list | tuple) and is_saved(place := find_one(paths)):  # type: ignore[arg-type]
            place = saved_place(place)
            return [place / STRUCTURE, place / TENSORS] if place.is_dir() else [place]
    with suppress(ClustlmError):
        return find_files(paths)
    return []
