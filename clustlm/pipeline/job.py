"""One choice of clusterer, model, adaptation, evaluation and exports, on the run's data."""

import time
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from clustlm.clustering.agreement import with_tags
from clustlm.clustering.judge import judge, sparse_pair_counts, warn_of_collapse
from clustlm.core import Clustering, Findings, Progress, Step, Vocabulary
from clustlm.core.errors import log
from clustlm.core.files import together
from clustlm.core.progress import sending_trials
from clustlm.data.text import Text
from clustlm.formats.saved import UnsavableError, save_values
from clustlm.lm.fitting.held_out import HeldOutWatch
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import CLASSES, Inputs, choose, needs
from clustlm.methods.table import Settings, row_of
from clustlm.pipeline.cache import fingerprint
from clustlm.pipeline.checkpoints import Checkpoints
from clustlm.pipeline.guards import input_files
from clustlm.pipeline.inputs import results
from clustlm.pipeline.placement import Placer
from clustlm.pipeline.plan import BLIND_STEPS, STEPS, active_steps
from clustlm.report.monitor import Monitor

MANY_RARE = 0.02
"""From this share of tokens in words seen once, a prior lowers the perplexity by a few percent."""


def _contents(settings: Settings) -> dict[str, str]:
    """For a checkpoint's identity: a digest of the files that some settings name, if any."""
    files = [*input_files(settings)]
    return {"files": fingerprint(None, [files])} if files else {}


def _advice(step: Settings, vocabulary: Vocabulary) -> tuple[str, ...]:
    """For the default clusterer on a text with many rare words, a note on what to try."""
    counts = vocabulary.counts[1:]
    share = float((counts == 1).sum() / counts.sum())
    is_plain = row_of(step).is_default and not step["criterion"] and step["min_count"] == 1
    if not is_plain or share < MANY_RARE:
        return ()
    return (f"{share:.0%} of the text is words seen once. Try clusterer=morphological for them.",)


class Job:
    """Runs the steps of one job. Each step's method takes earlier results and returns its own."""

    def __init__(
        self, settings: Settings, text: Text, monitor: Monitor, stored: LanguageModel | None = None
    ) -> None:
        self.settings, self.text, self.monitor = settings, text, monitor
        self.placer = Placer(settings["device"], text.device)
        self.steps, self.folder = active_steps(settings), monitor.folder
        self.exports = {name: step for name, step in self.steps.items() if name not in STEPS}
        self.stored = stored if row_of(settings["lm"]).stored else None
        self.refits = settings["refit"] and "lm" in self.steps and not stored
        if "clusterer" in self.steps:
            self.exports["export=tsv"] = choose("export", "tsv", {})

    def cluster(self) -> Clustering:
        """Run the clusterer, and add our own measures of the classes to its findings."""
        step, bigrams = self.steps["clusterer"], self.text.bigrams
        identity = {f"clusterer.{key}": value for key, value in step.items()}
        identity |= {"seed": self.settings["seed"], "device": self.text.device.type}
        identity |= _contents(step)
        checkpoints = Checkpoints(self.folder, identity, bigrams, resumable="resume" in needs(step))
        watch = HeldOutWatch(bigrams, self.text.dev, self._saving(checkpoints))
        started = time.perf_counter()
        with self.monitor.terminal.working("clustering"):
            found = state = checkpoints.load() if self.settings["resume"] else None
            if not isinstance(found, Clustering):
                resumed = {} if state is None else {"resume": lambda: state}
                inputs = {**self._inputs("clusterer"), "progress": lambda: watch, **resumed}
                try:
                    found = self.placer.build(step, inputs, "clusterer")
                except KeyboardInterrupt:
                    checkpoints.rescue()
                    raise
                checkpoints.finish(found)
        measures: dict[str, Any] = {"classes": found.partition.num_classes}
        measures |= judge(bigrams, found.partition)
        warn_of_collapse(found.partition, row_of(step).keys.against_collapse)
        if "tag" in self.text.train.factors and self.text.reader.has_own_tags:
            agreement = with_tags(found.partition, self.text.train)
            measures |= {name: agreement[name] for name in ("many_to_one", "v_measure")}
        measures["engine"] = "torch"  # unless the clusterer names another
        last = {"seconds": time.perf_counter() - started, **watch.last}
        return replace(
            found,
            findings=Findings(measures)
            + found.findings
            + Findings(last, notes=_advice(step, bigrams.vocabulary)),
        )

    def estimate(self, clustering: Clustering | None) -> LanguageModel | None:
        """The model."""
        made = {**results(clustering), **self._resumable()}
        return self.stored or self._build("lm", "estimating", made)

    def adapt(self, clustering: Clustering | None, model: LanguageModel | None) -> Any:
        """The model, wrapped in an adaptive model if there is an adaptation."""
        return self._build("adaptation", "adapting", results(clustering, model)) or model

    def evaluate(self, clustering: Clustering | None, model: LanguageModel | None) -> Findings:
        """The evaluation's findings, together with those of the model and of the clustering."""
        found = self._build("evaluation", "evaluating", results(clustering, model)) or Findings()
        found += model.findings() if model else Findings()
        if clustering:
            metrics = {"clustering": clustering.findings.metrics}
            found += replace(clustering.findings, metrics=metrics)
        places = self.placer.places.items()
        return found + Findings(notes=tuple(f"{step} ran {place}." for step, place in places))

    def export(self, before: Inputs | None, now: Inputs, *, judged: bool = True) -> Findings:
        """Write the exports that are possible with the results `now`, but were not with `before`.

        With `judged` false, an export gets the test text only if it requires one.
        """

        def allows(made: Inputs | None, step: Settings) -> bool:
            return made is not None and needs(step).keys() & {*CLASSES, "model"} <= made.keys()

        found = Findings()
        for name, step in self.exports.items():
            if allows(now, step) and not allows(before, step):
                path = self.folder / row_of(step).files[0]
                made: Any = {**now, "path": partial(Path, path)}
                made |= {} if judged or needs(step).get("test") else {"test": lambda: None}
                made |= {"dev": lambda: None} if self.text.parts else {}  # a refit has seen it
                with together():
                    found += self._build(name, f"writing {path.name}", made) or Findings()
        return found

    def save(self, clustering: Clustering | None, model: LanguageModel | None) -> None:
        """Write `model/`, unless nothing new was made."""
        values = {"clustering": clustering, "model": model}
        made: dict[str, Any] = {name: value for name, value in values.items() if value}
        if not self.stored and made:
            if clustering:
                made["class_pairs"] = sparse_pair_counts(self.text.bigrams, clustering.partition)
            try:
                save_values(self.folder / "model", made)
            except UnsavableError as error:
                log.warning(str(error))

    def _resumable(self) -> Inputs:
        """For a resumable model, the inputs `progress`, which saves checkpoints, and `resume`."""
        if "resume" not in needs(self.steps.get("lm", {})):
            return {}
        identity = {name: self.settings[name] for name in ("clusterer", "lm", "seed")}
        identity |= {"device": self.text.device.type, **_contents(identity)}
        # Training depends on more than the bigram counts, so the tokens are checksummed too.
        parts = (part.tokens.cpu().numpy() for part in (self.text.train, self.text.dev) if part)
        identity["texts"] = [zlib.crc32(tokens.tobytes()) for tokens in parts]
        bigrams, stage = self.text.bigrams, "refit" if self.text.parts else "training"
        saver = Checkpoints(self.folder, identity, bigrams, resumable=True, stage=stage)
        state = saver.load() if self.settings["resume"] else None

        return {"progress": lambda: self._saving(saver), "resume": lambda: state}

    def _saving(self, checkpoints: Checkpoints) -> Progress:
        """The monitor's `Progress`, which also saves checkpoints."""

        def record(step: Step) -> None:
            checkpoints.record(step)
            self.monitor.record(step)

        return record

    def _inputs(self, name: str) -> Inputs:
        """The inputs of the step `name`. Only an evaluation or an export gets the test text."""
        with_test = name not in BLIND_STEPS
        return self.text.inputs(self.settings["seed"], self.monitor.record, with_test=with_test)

    def _build(self, name: str, label: str, made: Inputs) -> Any:
        if not (step := self.exports.get(name) or self.steps.get(name)):
            return None
        with self.monitor.terminal.working(label), sending_trials(self.monitor.record):
            return self.placer.build(step, {**self._inputs(name), **made}, name)
