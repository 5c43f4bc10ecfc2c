"""Our own format: a folder with the structure as JSON, and the tensors as safetensors.

Loading runs no code: the file can name only the dataclasses in `core.values.KINDS`.
"""

import dataclasses
import importlib
import json
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.torch import save_file

from clustlm.core import ClustlmError, Vocabulary
from clustlm.core.files import atomic
from clustlm.core.values import KINDS, UNSAVED
from clustlm.formats.mapped import read_arrays
from clustlm.formats.structure import (
    FORMAT_VERSION,
    STRUCTURE,
    TENSORS,
    array_checksum,
    assemble,
    check_arrays,
    json_checksum,
    read_structure,
    reading,
    saved_place,
    tensors_file,
)

_PACKAGES_WITH_KINDS = ("core", "text", "data", "counts", "lm", "adaptation", "clustering")


class UnsavableError(ClustlmError):
    """A value that is not made of saved dataclasses."""


def save_values(folder: Path, values: dict[str, Any]) -> None:
    """Write the named values, atomically. An existing folder must be empty or an earlier save."""
    if folder.exists() and not (
        folder.is_dir() and {p.name for p in folder.iterdir()} <= {STRUCTURE, TENSORS}
    ):
        raise ClustlmError(f"{folder}: exists and holds other files. Save to a new folder.")
    structure, tensors = _pack(values)
    with atomic(folder) as draft:
        draft.mkdir()
        (draft / STRUCTURE).write_text(json.dumps(structure), encoding="utf-8")
        _write_tensors(draft / TENSORS, tensors)


def load_values(path: Path, device: torch.device) -> dict[str, Any]:
    """The named values in a saved folder, or in the `model/` of a run's folder, on `device`."""
    folder = saved_place(path)
    with reading(folder):
        return _unpack(read_structure(folder), read_arrays(tensors_file(folder)), folder, device)


def save_single(path: Path, values: dict[str, Any]) -> None:
    """Like `save_values`, but to one file, which unlike a folder can be replaced in one step."""
    structure, tensors = _pack(values)
    with atomic(path) as draft:
        _write_tensors(draft, tensors, {STRUCTURE: json.dumps(structure)})


def load_single(path: Path, vocabulary: Vocabulary) -> dict[str, Any]:
    """Load what `save_single` wrote, on the device of `vocabulary`.

    A saved vocabulary with the same words is replaced by `vocabulary` itself.
    """
    with reading(path):
        return _unpack(read_structure(path), read_arrays(path), path, vocabulary.device, vocabulary)


def write_model(path: Path, model: Any) -> None:
    """`export=bin`: any model as one file, which opens wherever a saved folder does."""
    if path.suffix in (".gz", ".bz2", ".xz"):
        raise ClustlmError(f"{path}: a model in one file is not compressed. Name it NAME.bin.")
    save_single(path, {"model": model})


def with_tensors(value: Any) -> Any:
    """Convert a `stand_in` to the real object. Its tensors share the arrays' memory."""
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value)
    if isinstance(value, tuple) and value and not isinstance(value[0], str):
        return tuple(map(with_tensors, value))
    if "saved_kind" not in getattr(value, "__dict__", ()):
        return value
    fields = {name: with_tensors(own) for name, own in vars(value).items()}
    return _kind(fields.pop("saved_kind"), Path())(**fields)


def _pack(values: dict[str, Any]) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    writer = _Writer()
    content = {"root": writer.encode(values), "objects": writer.objects}
    checksums = {
        "structure": json_checksum(content),
        "tensors": array_checksum(_arrays(writer.tensors)),
    }
    structure = {"format": "clustlm", "version": FORMAT_VERSION, "crc32": checksums, **content}
    return structure, writer.tensors


def _unpack(
    structure: dict[str, Any],
    arrays: dict[str, Any],
    path: Path,
    device: torch.device,
    vocabulary: Vocabulary | None = None,
) -> dict[str, Any]:
    check_arrays(structure, arrays)

    def make(kind: str, fields: dict[str, Any]) -> Any:
        made = _kind(kind, path)(**fields)
        same = vocabulary and isinstance(made, Vocabulary) and made.words == vocabulary.words
        return vocabulary if same else made

    tensors = {name: torch.from_numpy(array).to(device) for name, array in arrays.items()}
    return assemble(structure, tensors, make)


def _arrays(tensors: dict[str, torch.Tensor]) -> dict[str, Any]:
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def _write_tensors(
    path: Path, tensors: dict[str, torch.Tensor], metadata: dict[str, str] | None = None
) -> None:
    path.touch()
    usual_mode = path.stat().st_mode
    try:
        save_file(tensors, path, metadata)
    except SafetensorError as error:
        raise OSError(str(error)) from error
    path.chmod(usual_mode)  # safetensors leaves a file that only its owner can read


class _Writer:
    """Flattens values to JSON, writing each shared tensor or dataclass only once."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.tensors: dict[str, torch.Tensor] = {}
        self._kinds = {cls: kind for kind, cls in KINDS.items()}
        self._written: dict[int, Any] = {}
        self._storages: set[int] = set()

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if id(value) not in self._written:
            is_tensor = isinstance(value, torch.Tensor)
            self._written[id(value)] = self._tensor(value) if is_tensor else self._object(value)
        return self._written[id(value)]

    def _tensor(self, tensor: torch.Tensor) -> dict[str, str]:
        tensor, name = tensor.detach().cpu().contiguous(), str(len(self.tensors))
        storage = tensor.untyped_storage().data_ptr()
        self.tensors[name] = tensor.clone() if storage in self._storages else tensor
        self._storages.add(storage)
        return {"tensor": name}

    def _object(self, value: Any) -> dict[str, int]:
        if type(value) not in self._kinds:
            raise UnsavableError(
                f"{type(value).__name__} cannot be saved. "
                "Make it a dataclass decorated with clustlm.core.values.saved."
            )
        names = (field.name for field in dataclasses.fields(value) if field.metadata != UNSAVED)
        fields = {name: self.encode(getattr(value, name)) for name in names}
        self.objects.append({"kind": self._kinds[type(value)], "fields": fields})
        return {"object": len(self.objects) - 1}


def _kind(kind: str, folder: Path) -> type:
    """The class of a saved kind. Our modules are imported in turn until one registers it."""
    for name in _PACKAGES_WITH_KINDS:
        package = importlib.import_module(f"clustlm.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if kind in KINDS:
                return KINDS[kind]
            importlib.import_module(module.name)
    if kind not in KINDS:
        raise ClustlmError(f"{folder}: holds a {kind!r}. Import the module that defines it first.")
    return KINDS[kind]
