"""Read and counted corpora on disk, so that the jobs of a sweep do that work once."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import torch

from clustlm import __version__
from clustlm.core.errors import ClustlmError
from clustlm.formats.saved import load_values, save_values

T = TypeVar("T")
log = logging.getLogger(__name__)


def fingerprint(settings: object, file_lists: Iterable[Iterable[Path]]) -> str:
    """A digest of the settings' text and of the content of the files."""
    digest = hashlib.sha256(repr((__version__, settings)).encode())
    for files in file_lists:
        for file in files:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        digest.update(b"|")
    return digest.hexdigest()[:24]


class Cache:
    """A folder of saved values, or with None no cache at all."""

    def __init__(self, folder: str | None) -> None:
        self.folder = Path(folder) if folder else None

    def get(self, key: Callable[[], str], make: Callable[[], T]) -> T:
        """The value under `key()`. The first job to ask makes it, while the others wait."""
        if self.folder is None:
            return make()
        from filelock import FileLock

        entry = self.folder / key()
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{entry}.lock"):
            if entry.exists():
                try:
                    return load_values(entry, torch.device("cpu"))["value"]
                except ClustlmError:
                    log.warning("%s is damaged, and is made again.", entry)
            value = make()
            save_values(entry, {"value": value})
            log.info("Cached %s.", entry.name)
            return value
