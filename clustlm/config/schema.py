"""How a config option declares its keys."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from omegaconf import MISSING

T = TypeVar("T")

GROUPS = ("data", "clusterer", "lm", "adaptation", "evaluation")
SCHEMAS: dict[str, type] = {}
"""The keys that each of our `_target_`s takes."""


@dataclass(frozen=True)
class Rule:
    """What a key means, and which values it takes beyond its type. None always passes."""

    doc: str
    choices: tuple[str, ...] = ()
    at_least: float | None = None
    at_most: float | None = None
    above: float | None = None
    below: float | None = None
    path: bool = False
    """A file, folder, glob or list that must exist, unless it is one of `choices`."""


def setting(doc: str, **rule: Any) -> Any:
    """A field of a schema; the keywords are those of `Rule`."""
    return field(default=MISSING, metadata={"rule": Rule(doc, **rule)})


def schema(*targets: str) -> Callable[[type[T]], type[T]]:
    """Make a class of `setting`s the schema of the options with these `_target_`s.

    A `__post_init__` may check keys against each other, and raise `ClustlmError`.
    """

    def register(cls: type[T]) -> type[T]:
        SCHEMAS.update(dict.fromkeys(targets, dataclass(cls)))
        return cls

    return register
