"""Read and counted corpora on disk, so that the jobs of a sweep do that work once."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from clustlm import __version__
from clustlm.core import ClustlmError, Step
from clustlm.core.errors import log
from clustlm.data.reader import Keeper
from clustlm.data.sources import Sources
from clustlm.data.word_list import WordList
from clustlm.formats.saved import load_values, save_values
from clustlm.formats.structure import read_structure
from clustlm.methods.data import Data
from clustlm.report.terminal import Terminal

T = TypeVar("T")


def fingerprint(settings: object, file_lists: Iterable[Iterable[Path]]) -> str:
    """A digest of the settings' text and of the content of the files."""
    digest = hashlib.sha256(repr((__version__, settings)).encode())
    for files in file_lists:
        for file in files:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
        digest.update(b"|")
    return digest.hexdigest()[:24]


def cached(entry: Path, make: Callable[[], T]) -> T:
    """The value that is saved as `entry`. The first job to ask makes it, while the others wait."""
    from filelock import FileLock

    entry.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{entry}.lock"):
        if entry.exists():
            try:
                kinds = {part["kind"] for part in read_structure(entry)["objects"]}
                return load_values(entry, "cpu", paged="ngram_counts" in kinds)["value"]
            except ClustlmError:
                log.warning(f"{entry} is damaged, and is made again.")
        value = make()
        save_values(entry, {"value": value})
        log.info(f"Cached {entry.name}.")
        return value


def data_fingerprint(sources: Sources, keys: Data, form: object = None) -> str:
    """A digest of the files' content, of how they are read, and of the `form` they are kept in."""
    parts = (sources.train, sources.dev, sources.test)
    files = [part.files if part else () for part in parts]
    settings = (sources.reading, replace(keys, tagger="none"), form)
    return fingerprint(settings, [*files, WordList(keys.vocabulary).files()])


@dataclass(frozen=True)
class RunKeeper(Keeper):
    """Shows a run's slow work on its text as progress bars, and keeps the results in `cache`."""

    terminal: Terminal
    fingerprint: Callable[[], str]
    cache: str | None = None

    def keep(self, name: str, stage: str, make: Callable[[], T]) -> T:
        """The value from the cache, or else newly made."""
        with self.terminal.working(stage):
            if not self.cache:
                return make()
            return cached(Path(self.cache, f"{name}-{self.fingerprint()}"), make)

    def reading(self, sources: Sources) -> AbstractContextManager[Any]:
        """A bar of the bytes that have been read."""
        return self.terminal.reading(sources.files)

    def advance(self, step: Step) -> None:
        """Move a bar."""
        self.terminal.advance(step)
