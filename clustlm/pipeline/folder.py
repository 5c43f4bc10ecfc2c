"""A run's folder: keeping other runs out of it, and what earlier runs have left in it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from filelock import FileLock, Timeout

from clustlm.core.errors import ClustlmError, log
from clustlm.core.files import check_writable, discard_drafts, identity, writing_errors
from clustlm.core.findings import Findings
from clustlm.formats.structure import read_structure
from clustlm.methods.table import TABLE, TARGET, Settings
from clustlm.report.text import slug

CHECKPOINTS = {
    "clustering": "checkpoint.safetensors",
    "training": "training.safetensors",
    "refit": "refit.safetensors",
}
"""The file of each stage that can be resumed."""
LOCK = ".hydra/lock"
REFUSAL = (
    "is an input of this run, which would write over it. "
    "Choose another hydra.run.dir, outside any folder that is read."
)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. A run that is killed gives it up too."""
    lock = FileLock(folder / LOCK)
    with writing_errors(folder):
        (folder / LOCK).parent.mkdir(parents=True, exist_ok=True)
        (folder / LOCK).open("a").close()
    try:
        lock.acquire(blocking=False)
    except Timeout:
        message = f"{folder}: another run is writing here. Wait for it, or choose another folder."
        raise ClustlmError(message) from None
    except (NotImplementedError, OSError):
        log.info(f"{folder} cannot be locked on this file system.")
    try:
        yield
    finally:
        lock.release()


class RunFolder:
    """The folder of a run, with a folder inside it for each run that it is compared with."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.jobs = path, {path: settings}
        self.jobs |= {path / "compare" / slug(name): s for name, s in settings["compare"].items()}

    def start(self) -> None:
        """Refuse an output that is an input or cannot be written, and clear old drafts."""
        for place, settings in self.jobs.items():
            exported = (file for name in settings["export"] for file in TABLE["export"][name].files)
            has_classes = bool(settings["clusterer"][TARGET])
            clustered = ["classes.tsv", CHECKPOINTS["clustering"]] * has_classes
            for name in ("metrics.json", "report.md", "clustlm.log", *clustered, *exported):
                check_writable(place / name)
        check_writable(self.path / "model", is_folder=True)
        # metrics.json marks a finished run, so it is removed now and written last.
        (self.path / "metrics.json").unlink(missing_ok=True)
        for place, inner in product(self.jobs, (".", "plots", "projector", "tables")):
            discard_drafts(place / inner)
        names = ["model", *(file for row in TABLE["export"].values() for file in row.files)]
        self._found = {name: found for name in names if (found := identity(self.path / name))}
        self._old_model = self._model() if len(self._found) > 1 else None

    def left_over(self) -> Findings:
        """Name the files of an earlier run that this one has not replaced, if its model differs."""
        old = [name for name, found in self._found.items() if identity(self.path / name) == found]
        if not old or ("model" not in old and self._old_model and self._model() == self._old_model):
            return Findings()
        note = (
            f"{self.path} still holds {', '.join(old)} from an earlier run, which may not match "
            "this run's model. Export again, or delete what is out of date."
        )
        log.warning(note)
        return Findings(notes=(note,))

    def finish(self) -> None:
        """Remove the checkpoints, which a finished run has no use for."""
        for place, name in product(self.jobs, CHECKPOINTS.values()):
            (place / name).unlink(missing_ok=True)

    def _model(self) -> object:
        """A value that is the same for two saves only if their numbers and their words are."""
        with suppress(ClustlmError):
            saved = read_structure(self.path / "model")
            words = [part["fields"] for part in saved["objects"] if part["kind"] == "vocabulary"]
            return saved["crc32"]["tensors"], words
        return None
