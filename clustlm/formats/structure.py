"""The layout of a saved folder, and its JSON structure. This needs no torch."""

import hashlib
import io
import json
import lzma
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError

FORMAT_VERSION, PLAIN_VERSION = 3, 2
"""A file is saved in format 2, which more releases read, unless it holds what only format 3 has."""
STRUCTURE, TENSORS = "model.json", "model.safetensors"
_DAMAGE: Any = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError)
_DAMAGE += (lzma.LZMAError,)


def is_saved(path: Path) -> bool:
    """Whether `path` is meant for `load_values`: a folder, one of its files, or a single file."""
    return path.is_dir() or path.name in (STRUCTURE, TENSORS) or _is_single(path)


def saved_place(path: Path) -> Path:
    """Resolve `path` to a saved folder, or to a model saved as a single file.

    `path` may be the single file, the folder, one of the folder's files, or a run's folder that
    holds it as `model/`.
    """
    if _is_single(path):
        return path
    folder = path.parent if path.is_file() and is_saved(path) else path
    folder = folder / "model" if (folder / "model" / STRUCTURE).is_file() else folder
    if not (folder / STRUCTURE).is_file():
        raise ClustlmError(f"{folder}: no saved model here. Give a run's folder, or its model/.")
    return folder


def read_structure(path: Path) -> dict[str, Any]:
    """The JSON structure of a save. Its `root` maps names to the saved values."""
    place = saved_place(path)
    with reading(place):
        if place.is_dir():
            return parse_structure((place / STRUCTURE).read_text(encoding="utf-8-sig"), place)
        with place.open("rb") as file:
            size = min(int.from_bytes(file.read(8), "little"), place.stat().st_size)
            return parse_structure(json.loads(file.read(size))["__metadata__"][STRUCTURE], place)


def checksum_of(path: Path) -> str:
    """What identifies the model in a save or in any other file."""
    if is_saved(path):
        return "{structure:08x}{tensors:08x}".format(**read_structure(path)["crc32"])
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def base_of(path: Path) -> Path | None:
    """If `path` holds a filled model's phrases alone, where their base is. It must be unchanged."""
    root = read_structure(path)["root"]["dict"] if is_saved(path) else {}
    if "phrases" not in root:
        return None
    places = [(saved_place(path) / name).resolve() for name in root["base"]]
    for place in filter(Path.exists, places):
        with suppress(ClustlmError):
            if checksum_of(place) == root["checksum"]:
                return place
    found = next(filter(Path.exists, places), None)
    raise ClustlmError(
        f"{path}: holds only phrases, and their base {found or places[0]} "
        f"{'has changed' if found else 'is missing'}. Put the base back, or add the phrases anew."
    )


def _is_single(path: Path) -> bool:
    """Whether `path` is a single-file save: safetensors with the JSON structure as metadata."""
    with suppress(OSError), path.open("rb") if path.is_file() else io.BytesIO() as file:
        return file.read(64)[8:].startswith(b'{"__metadata__":{"%b"' % STRUCTURE.encode())
    return False


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error that a damaged file causes into a one-line `ClustlmError`."""
    try:
        yield
    except _DAMAGE as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        raise ClustlmError(
            f"{path}: the saved data is damaged ({cause}). Copy it again."
        ) from error


def parse_structure(text: str, path: Path) -> dict[str, Any]:
    """Parse the JSON structure, and check its version and its checksum."""
    structure = json.loads(text)
    if structure["version"] > FORMAT_VERSION:
        raise ClustlmError(
            f"{path}: saved in format {structure['version']}, but this clustlm reads up to "
            f"{FORMAT_VERSION}. Upgrade clustlm."
        )
    if json_checksum(structure) != structure["crc32"]["structure"]:
        raise ValueError("the structure's checksum differs")
    return structure


def json_checksum(structure: dict[str, Any]) -> int:
    """The CRC-32 of the values and the objects."""
    return zlib.crc32(json.dumps([structure["root"], structure["objects"]]).encode())


def assemble(
    structure: Any, tensors: Mapping[str, Any], make: Callable[..., Any]
) -> dict[str, Any]:
    """The named values. `make` builds each object from its kind and its fields."""
    objects: list[Any] = []

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(item if isinstance(item, str) else decode(item) for item in value)
        if not isinstance(value, dict):
            return value
        if "dict" in value:
            return {key: decode(item) for key, item in value["dict"].items()}
        return tensors[value["tensor"]] if "tensor" in value else objects[value["object"]]

    for described in structure["objects"]:
        objects.append(make(described["kind"], decode({"dict": described["fields"]})))
    return decode(structure["root"])
