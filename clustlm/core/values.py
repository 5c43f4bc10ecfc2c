"""What all frozen dataclasses of tensors share: a stable name on disk, and moving to a device."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, dataclass_transform
from weakref import WeakKeyDictionary

T = TypeVar("T")

KINDS: dict[str, type] = {}
"""The only classes that a saved file can name, by kind.

The name of a kind and the names of its fields are part of the file format.
"""
UNSAVED = {"saved": False}
"""The metadata of a field that is left out of saved files."""
IF_SET = {"if_set": True}
"""The metadata of a field that is saved only if it is not None, so that older releases can read the
files that do not need it."""
ON_HOST = {"on_host": True}
"""The metadata of a field whose tensors stay on the CPU, because only compiled code reads them."""
AS_IT_IS = {"squeezed": False}
"""The metadata of a tensor that a compact file does not compress, so that it can be mapped."""


@dataclass_transform(frozen_default=True, eq_default=False)
def saved(kind: str) -> Callable[[type[T]], type[T]]:
    """Let a class be saved under the name `kind`. A plain class becomes a frozen dataclass.

    Its fields may hold tensors, JSON values, other saved dataclasses, and tuples or dicts of these.
    """

    def register(cls: type[T]) -> type[T]:
        if "__dataclass_fields__" not in vars(cls):
            dataclasses.dataclass(cls, frozen=True, eq=False, repr=cls.__repr__ is object.__repr__)
        KINDS[kind], cls.saved_kind = cls, kind  # type: ignore[attr-defined]
        return cls

    return register


class Stored:
    """The kind and the fields of a saved object, as a file holds them: data, with numpy arrays."""

    def __init__(self, kind: str, /, **fields: Any) -> None:
        vars(self).update(fields, saved_kind=kind)


def kind_of(value: Any) -> str | None:
    """The saved kind of a value or of a `Stored`.

    It is None for a user's subclass of one of our classes, which may behave in its own way.
    """
    return vars(value if isinstance(value, Stored) else type(value)).get("saved_kind")


def once_for_each(make: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keep `make(value)` for as long as the value lives. The result must not refer to the value.

    Unlike a `cached_property`, this adds nothing to the value's copies and pickles.
    """
    made: WeakKeyDictionary[Any, T] = WeakKeyDictionary()

    def cached(value: Any) -> T:
        return made[value] if value in made else made.setdefault(value, make(value))

    return cached


def to_device(value: T, device: Any, vocabulary: Any = None) -> T:
    """`value` with every tensor in it on `device`. Shared parts stay shared.

    `vocabulary` is on that device already, and takes the place of its copies on any other.
    """
    import torch  # late, because values without tensors are used where torch is not

    done: dict[int, Any] = {}

    def move(part: Any) -> Any:
        if isinstance(part, torch.Tensor) or dataclasses.is_dataclass(part):
            if id(part) not in done:
                done[id(part)] = part.to(device) if isinstance(part, torch.Tensor) else copy(part)
            return done[id(part)]
        if isinstance(part, dict):
            return {key: move(item) for key, item in part.items()}
        if isinstance(part, tuple) and part and not isinstance(part[0], str):
            return tuple(map(move, part))
        return part

    def copy(part: Any) -> Any:
        if type(part) is type(vocabulary) and part.words is vocabulary.words:
            return vocabulary
        moving = (f.name for f in dataclasses.fields(part) if f.init and f.metadata != ON_HOST)
        fields = {name: move(getattr(part, name)) for name in moving}
        is_same = all(value is getattr(part, name) for name, value in fields.items())
        return part if is_same else dataclasses.replace(part, **fields)

    try:
        return move(value)
    finally:
        done.clear()  # the functions above refer to each other, so they outlive this call


def walk(value: Any) -> Iterator[Any]:
    """`value` and everything in its dataclass fields and tuples, such as a model's parts.

    Tuples of strings are skipped, and a dict is yielded whole.
    """
    if dataclasses.is_dataclass(value):
        yield value
        for field in dataclasses.fields(value):
            yield from walk(getattr(value, field.name))
    elif isinstance(value, tuple):
        for item in value if value and not isinstance(value[0], str) else ():
            yield from walk(item)
    else:
        yield value
