"""Checkpoints of clustering and training, so that a run can resume after a kill or Ctrl-C."""

import time
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

from torch import Tensor

from clustlm import __version__
from clustlm.core import Clustering, ClustlmError, Partition, Step
from clustlm.core.errors import log
from clustlm.counts.bigrams import Bigrams
from clustlm.formats.classes import write_tsv
from clustlm.formats.saved import UnsavableError, load_values, save_single
from clustlm.pipeline.folder import CHECKPOINTS

INTERVAL = 2.0
"""The shortest time between checkpoints, in seconds."""
MOST_OVERHEAD = 0.02
"""The largest share of the running time that writing checkpoints may take."""


class Checkpoints:
    """Saves the latest state of one `stage`, or a clusterer's finished result.

    `settings` holds everything besides the counts that determines the result. Search states are
    saved only if the clusterer is `resumable`.
    """

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        bigrams: Bigrams,
        *,
        resumable: bool,
        stage: str = "clustering",
    ) -> None:
        self.path, self.bigrams, self.resumable = folder / CHECKPOINTS[stage], bigrams, resumable
        self.stage = "training" if stage == "refit" else stage
        """The stage of the steps to save. A refit trains twice, with a file for each pass."""
        self.settings = {key: str(value) for key, value in settings.items()}
        self._state: Any = None
        self._best: Tensor | None = None
        self._due = time.monotonic() + INTERVAL

    def load(self) -> Any:
        """The saved state or `Clustering`, or None if the last run left none."""
        if not self.path.exists():
            log.warning(f"There is no {self.path}, so the {self.stage} starts from the beginning.")
            return None
        vocabulary = self.bigrams.vocabulary
        saved = load_values(self.path, vocabulary.device, vocabulary)
        for key in dict.fromkeys([*self._identity, *saved["identity"]]):
            if (then := saved["identity"].get(key)) != self._identity.get(key):
                what = "other data" if key in ("data", "texts", "files") else f"{key}={then}"
                raise ClustlmError(
                    f"{self.path} was made with {what}. "
                    "Repeat the settings of that run, or leave out resume=true to start again."
                )
        log.info(f"Resuming from {self.path}.")
        return saved["state"]

    def record(self, step: Step) -> None:
        """Remember the state after a step, and save it if a checkpoint is due."""
        if step.stage != self.stage:
            return
        if step.class_of is not None and len(step.class_of) == len(self.bigrams.vocabulary):
            self._best = getattr(step.checkpoint, "best", step.class_of).to(
                step.class_of, copy=True
            )
        if self.resumable and step.checkpoint is not None:
            self._state = step.checkpoint
            if time.monotonic() >= self._due:
                self._save(self._state)

    def finish(self, found: Clustering) -> None:
        """Save the result of a long clustering, so that it survives a failure in a later step."""
        if self.path.exists() or time.monotonic() >= self._due:
            self._save(found)

    def rescue(self) -> None:
        """After Ctrl-C: write the last state, and the best classes so far."""
        if self._best is not None:
            classes = self.path.with_name("classes.tsv")
            write_tsv(classes, Partition.from_labels(self.bigrams.vocabulary, self._best))
            log.warning(f"Interrupted. The best classes so far are in {classes}.")
        if self._state is not None:
            self._save(self._state)
            log.warning(f"To go on, add: resume=true hydra.run.dir={self.path.parent}")

    @cached_property
    def _identity(self) -> dict[str, str]:
        bigrams = self.bigrams
        digest = zlib.crc32("\n".join(bigrams.vocabulary.words).encode())
        for column in (bigrams.first, bigrams.second, bigrams.counts):
            digest = zlib.crc32(column.cpu().contiguous().numpy().data, digest)
        return {"clustlm": __version__, **self.settings, "data": f"{digest:08x}"}

    def _save(self, state: Any) -> None:
        identity, started = self._identity, time.monotonic()
        try:
            save_single(self.path, {"identity": identity, "state": state})
        except UnsavableError as error:
            log.warning(f"No checkpoint: {error}")
            self.resumable = False
        now = time.monotonic()
        self._due = now + max(INTERVAL, (now - started) / MOST_OVERHEAD)
