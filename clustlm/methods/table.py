"""The table: one row for each reader, clusterer, model, adaptation, evaluation and export.

A *step* is a choice of one method: a dict of its keys' values, with its function under `_target_`.
"""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from clustlm.core.errors import ClustlmError
from clustlm.methods.keys import Keys
from clustlm.moved import present_paths

K = TypeVar("K", bound=type[Keys])
Settings = dict[str, Any]

TARGET = "_target_"
GROUPS = ("data", "clusterer", "lm", "adaptation", "evaluation")
"""The steps of a run, in order."""


@dataclass(frozen=True)
class Method:
    """One row of the table. The function's signature names its inputs, and `@method` its checks."""

    name: str = ""
    target: str | None = None
    """The dotted path of its function, which is imported only when it is needed."""
    keys: type[Keys] = Keys
    """The class of its keys, whose docstring describes the method in the config reference."""
    suffixes: tuple[str, ...] = ()
    """A reader or an export is the default for a file whose name has one of these."""
    files: tuple[str, ...] = ()
    """What an export writes in a run's folder, its main file first."""
    is_default: bool = False
    """This data set or clusterer is what a run gets when the user has named none."""
    stored: bool = False
    """This model is read from a file, and so needs no training text."""
    static: bool = False
    """This export cannot hold an adaptive model."""
    optional: bool = False
    """This evaluation is skipped, and not refused, in a run with no model."""


TABLE: dict[str, dict[str, Method]] = {group: {} for group in (*GROUPS, "export")}


def option(name: str, target: str | None, **flags: Any) -> Callable[[K], K]:
    """Register a class of keys as an option. `target` is its function's path inside `clustlm`."""

    def add(keys: K) -> K:
        TABLE[keys.group][name] = Method(name, target and f"clustlm.{target}", keys, **flags)
        return keys

    return add


def find(group: str, name: Any) -> Method:
    """The row that a user has named."""
    if not isinstance(name, str) or name not in TABLE[group]:
        names = ", ".join(sorted(TABLE[group]))
        raise ClustlmError(f"Unknown option {group}={name}. Choose from {names}.")
    return TABLE[group][name]


def all_rows() -> Iterator[Method]:
    """The rows of every group."""
    return (row for rows in TABLE.values() for row in rows.values())


def row_of(step: Settings | None) -> Method:
    """The row of a step. A user's own function, or no step at all, gets an empty one."""
    target = (step or {}).get(TARGET)
    paths = present_paths(target) if isinstance(target, str) else ()
    return next((row for row in all_rows() if row.target in paths), Method())


def row_for_file(group: str, path: Any) -> Method | None:
    """The row whose suffix matches a file's name. For a list of files, the first decides."""
    first = path[0] if isinstance(path, list | tuple) and path else path
    name = os.path.basename(str(first)).lower()
    for compression in (".gz", ".bz2", ".xz"):
        name = name.removesuffix(compression)
    rows = TABLE[group].values()
    found = [(len(end), row) for row in rows for end in row.suffixes if name.endswith(end)]
    return max(found, key=lambda pair: pair[0])[1] if found else None


def nested_steps(value: Any) -> Iterator[Settings]:
    """A step, and the steps among its values, such as the components of a mixture."""
    if isinstance(value, dict):
        if value.get(TARGET):
            yield value
        for item in value.values():
            yield from nested_steps(item)


def stored_steps(step: Settings | None) -> list[Settings]:
    """The innermost steps of a model, if all of them are read from files, and else none."""
    leaves = [part for part in nested_steps(step) if len([*nested_steps(part)]) == 1]
    return leaves if all(row_of(leaf).stored for leaf in leaves) else []
