"""Our own format: a folder with the structure as JSON, and the tensors as safetensors.

Loading runs no code: the file can name only the dataclasses in `core.values.KINDS`.
"""

import dataclasses
import importlib
import json
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from clustlm.core import ClustlmError, Vocabulary
from clustlm.core.arrays import tensor_of
from clustlm.core.files import atomic
from clustlm.core.values import IF_SET, KINDS, UNSAVED, Stored, to_device
from clustlm.formats.mapped import stored_values
from clustlm.formats.structure import PLAIN_VERSION, STRUCTURE, TENSORS, json_checksum, reading
from clustlm.formats.tensors import can_hold, file_size, write_arrays

_PACKAGES_WITH_KINDS = ("core", "text", "data", "counts", "lm", "adaptation", "clustering")


class UnsavableError(ClustlmError):
    """A value that is not made of saved dataclasses."""


def save_values(folder: Path, values: dict[str, Any]) -> None:
    """Write the named values, atomically. An existing folder must be empty or an earlier save."""
    if folder.exists() and not (
        folder.is_dir() and {p.name for p in folder.iterdir()} <= {STRUCTURE, TENSORS}
    ):
        raise ClustlmError(f"{folder}: exists and holds other files. Save to a new folder.")
    structure, tensors = Writer().flattened(values)
    with atomic(folder, is_folder=True) as draft:
        draft.mkdir()
        checksum = write_arrays(draft / TENSORS, tensors)
        (draft / STRUCTURE).write_text(structure(checksum), encoding="utf-8")


def load_values(
    path: Path, device: Any, vocabulary: Vocabulary | None = None, *, paged: bool = False
) -> dict[str, Any]:
    """The named values in a save, or in the `model/` of a run's folder: see `restore`."""
    values = stored_values(path, paged=paged)
    with reading(path):
        try:
            return restore(values, device, vocabulary)
        except _UnknownKindError as error:
            message = f"{path}: holds a {error}. Import the module that defines it first."
            raise ClustlmError(message) from None


def save_single(path: Path, values: dict[str, Any]) -> None:
    """Like `save_values`, but to one file, which unlike a folder can be replaced in one step."""
    SingleFile(*Writer().flattened(values)).write(path)


def write_model(path: Path, model: Any) -> None:
    """`export=bin`: any model as one file, which opens wherever a saved folder does."""
    if path.suffix in (".gz", ".bz2", ".xz"):
        raise ClustlmError(f"{path}: a model in one file is not compressed. Name it NAME.bin.")
    save_single(path, {"model": model})


def restore(stored: Any, device: Any = "cpu", vocabulary: Vocabulary | None = None) -> Any:
    """The objects that `stored` describes. On the CPU, their tensors share the arrays' memory.

    A stored vocabulary with the words of `vocabulary` is replaced by `vocabulary` itself.
    """
    done: dict[int, Any] = {}

    def build(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: build(item) for name, item in value.items()}
        if isinstance(value, tuple):
            return tuple(item if isinstance(item, str) else build(item) for item in value)
        if not isinstance(value, np.ndarray | Stored):
            return value
        if id(value) not in done:
            done[id(value)] = made(value) if isinstance(value, Stored) else tensor_of(value)
        return done[id(value)]

    def made(value: Any) -> Any:
        if vocabulary and value.saved_kind == "vocabulary" and value.words == vocabulary.words:
            return vocabulary
        fields = build(vars(value))
        built = _kind(kind := fields.pop("saved_kind"))(**fields)
        return built.unpacked() if kind == "packed_chain" else built

    try:
        return to_device(build(stored), device)
    finally:
        done.clear()  # the functions above refer to each other, so they outlive this call


class SingleFile(NamedTuple):
    """What `Writer.flattened` gives, as one safetensors file with the structure as its metadata."""

    structure: Callable[[int], str]
    tensors: dict[str, torch.Tensor]

    @property
    def size(self) -> int:
        """The bytes that `write` writes."""
        return file_size(self.tensors, self._metadata)

    def write(self, path: Path) -> None:
        """Write the file, atomically."""
        with atomic(path) as draft:
            write_arrays(draft, self.tensors, self._metadata)

    def _metadata(self, checksum: int) -> dict[str, str]:
        return {STRUCTURE: self.structure(checksum)}


class Writer:
    """Flattens values to JSON, writing each shared tensor or dataclass only once."""

    version = PLAIN_VERSION

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.tensors: dict[str, torch.Tensor] = {}
        self._kinds = {cls: kind for kind, cls in KINDS.items()}
        self.written: dict[int, Any] = {}

    def flattened(self, values: dict[str, Any]) -> tuple[Callable[[int], str], dict[str, Any]]:
        """A function from the tensors' checksum to the structure as JSON, and the named tensors."""
        content = {"root": self.encode(values), "objects": self.objects}
        of_content = json_checksum(content)

        def structure(of_tensors: int) -> str:
            crc32 = {"structure": of_content, "tensors": of_tensors}
            head = {"format": "clustlm", "version": self.version, "crc32": crc32}
            return json.dumps(head | content)

        return structure, self.tensors

    def encode(self, value: Any) -> Any:
        """The JSON for a value."""
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if id(value) not in self.written:
            is_tensor = isinstance(value, torch.Tensor)
            self.written[id(value)] = self.tensor(value) if is_tensor else self.dataclass(value)
        return self.written[id(value)]

    def tensor(self, tensor: torch.Tensor) -> dict[str, Any]:
        """Add a tensor, and return the reference to it."""
        if not can_hold(tensor):
            raise UnsavableError(f"A tensor of {tensor.dtype} cannot be saved. Use a common type.")
        self.tensors[name := str(len(self.tensors))] = tensor.detach()
        return {"tensor": name}

    def dataclass(self, value: Any) -> dict[str, int]:
        """Add a saved dataclass, and return the reference to it."""
        if type(value) not in self._kinds:
            raise UnsavableError(
                f"{type(value).__name__} cannot be saved. "
                "Make it a dataclass decorated with clustlm.core.values.saved."
            )
        self.version = max(self.version, getattr(value, "format_version", 0))
        fields = (field for field in dataclasses.fields(value) if field.metadata != UNSAVED)
        names = (f.name for f in fields if f.metadata != IF_SET or getattr(value, f.name))
        return self.add(
            self._kinds[type(value)], {n: self.encode(getattr(value, n)) for n in names}
        )

    def add(self, kind: str, fields: dict[str, Any]) -> dict[str, int]:
        """Add an object whose fields are JSON already, and return the reference to it."""
        self.objects.append({"kind": kind, "fields": fields})
        return {"object": len(self.objects) - 1}


class _UnknownKindError(Exception):
    """Holds the name of a saved kind that no imported module defines."""


def _kind(kind: str) -> type:
    """The class of a saved kind. Our modules are imported in turn until one registers it."""
    for name in _PACKAGES_WITH_KINDS:
        package = importlib.import_module(f"clustlm.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if kind in KINDS:
                return KINDS[kind]
            importlib.import_module(module.name)
    if kind not in KINDS:
        raise _UnknownKindError(repr(kind))
    return KINDS[kind]
