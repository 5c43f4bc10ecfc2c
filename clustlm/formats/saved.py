"""Our own format: a folder with the structure as JSON, and the tensors as safetensors.

Loading runs no code: the file can name only the dataclasses in `core.values.KINDS`.
"""

import dataclasses
import importlib
import json
import pkgutil
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file, save_file

from clustlm.core.errors import ClustlmError
from clustlm.core.files import atomic
from clustlm.core.values import KINDS

FORMAT_VERSION = 1
STRUCTURE, TENSORS = "model.json", "model.safetensors"
_PACKAGES_WITH_KINDS = ("core", "corpus", "counts", "lm", "adaptation", "clustering")


class UnsavableError(ClustlmError):
    """A value that is not made of saved dataclasses."""


def save_values(folder: Path, values: dict[str, Any]) -> None:
    """Write the named values, atomically. Only an earlier save, or nothing, is replaced."""
    if folder.exists() and not (
        folder.is_dir() and {p.name for p in folder.iterdir()} <= {STRUCTURE, TENSORS}
    ):
        raise ClustlmError(f"{folder}: exists and holds other files. Save to a new folder.")
    writer = _Writer()
    root = writer.encode(values)
    structure = {
        "format": "clustlm",
        "version": FORMAT_VERSION,
        "objects": writer.objects,
        "root": root,
    }
    with atomic(folder) as draft:
        draft.mkdir()
        (draft / STRUCTURE).write_text(json.dumps(structure), encoding="utf-8")
        try:
            save_file(writer.tensors, draft / TENSORS)
        except SafetensorError as error:
            raise OSError(str(error)) from error


def is_saved(path: Path) -> bool:
    """Whether `path` is meant for `load_values`: a folder, or one of a saved folder's files."""
    return path.is_dir() or path.name in (STRUCTURE, TENSORS)


def load_values(folder: Path, device: torch.device) -> dict[str, Any]:
    """The named values in a saved folder, or in the `model/` of a run's folder, on `device`."""
    folder = folder.parent if folder.is_file() and is_saved(folder) else folder
    folder = folder / "model" if (folder / "model" / STRUCTURE).is_file() else folder
    if not (folder / STRUCTURE).is_file():
        raise ClustlmError(f"{folder}: no saved model here. Give a run's folder, or its model/.")
    try:
        structure = json.loads((folder / STRUCTURE).read_text(encoding="utf-8"))
        if structure["version"] > FORMAT_VERSION:
            raise ClustlmError(
                f"{folder}: saved in format {structure['version']}, but this clustlm reads up to "
                f"{FORMAT_VERSION}. Upgrade clustlm."
            )
        tensors = {name: t.to(device) for name, t in load_file(folder / TENSORS).items()}
        objects: list[Any] = []
        for described in structure["objects"]:
            fields = {k: _decode(v, objects, tensors) for k, v in described["fields"].items()}
            objects.append(_kind(described["kind"], folder)(**fields))
        return _decode(structure["root"], objects, tensors)
    except (OSError, ValueError, LookupError, TypeError, AttributeError, SafetensorError) as error:
        raise ClustlmError(
            f"{folder}: the saved model is damaged ({error!r}). Copy it again."
        ) from error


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
        fields = {f.name: self.encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        self.objects.append({"kind": self._kinds[type(value)], "fields": fields})
        return {"object": len(self.objects) - 1}


def _decode(value: Any, objects: list[Any], tensors: dict[str, torch.Tensor]) -> Any:
    if isinstance(value, list):
        return tuple(v if isinstance(v, str) else _decode(v, objects, tensors) for v in value)
    if not isinstance(value, dict):
        return value
    if "dict" in value:
        return {key: _decode(item, objects, tensors) for key, item in value["dict"].items()}
    return tensors[value["tensor"]] if "tensor" in value else objects[value["object"]]


def _kind(kind: str, folder: Path) -> type:
    """The class of a kind. Our own modules are imported, in a fixed order, until one has it."""
    for name in _PACKAGES_WITH_KINDS:
        package = importlib.import_module(f"clustlm.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if kind in KINDS:
                return KINDS[kind]
            importlib.import_module(module.name)
    if kind not in KINDS:
        raise ClustlmError(f"{folder}: holds a {kind!r}. Import the module that defines it first.")
    return KINDS[kind]
