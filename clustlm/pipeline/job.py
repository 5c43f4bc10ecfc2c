"""One choice of clusterer, model, adaptation and evaluation, on the run's data."""

import inspect
import time
from dataclasses import replace
from functools import cached_property
from typing import Any

from clustlm.clustering.judge import judge
from clustlm.clustering.starts import STARTS
from clustlm.clustering.tags import hardened
from clustlm.config.check import TARGET, Settings
from clustlm.core.classes import Clustering, Partition, Tree
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.findings import Findings
from clustlm.core.progress import Step
from clustlm.corpus.dataset import sample
from clustlm.formats.classes import read_classes
from clustlm.lm.model import LanguageModel, perplexity_of
from clustlm.lm.ngram import class_bigram
from clustlm.pipeline import sizes
from clustlm.pipeline.calling import call, needs, nested_steps, resolve
from clustlm.pipeline.checkpoints import Checkpoints
from clustlm.pipeline.inputs import Inputs
from clustlm.report.monitor import Monitor

STEPS = ("clusterer", "lm", "adaptation", "evaluation")
MODEL_FILE = "clustlm.formats.models.read_model"
WATCHED_TOKENS = 120_000
"""About how much of the held-out text is scored after each step of a clusterer."""
_CLASSES = ("clustering", "partition", "tree")
_REMEDIES = {
    **dict.fromkeys(_CLASSES, "word classes. Choose a clusterer, such as exchange, or lm=word"),
    "train": "training text. Give data.train as text, not as counts",
    "model": "a model. Choose one, such as lm=word, or leave this step at its default",
    "tags": "tags, and this text has none. Set data.tagger=en, de or nl, or use data=tagged",
    **dict.fromkeys(("dev", "dev_text"), "held-out text. Give data.dev"),
    **dict.fromkeys(("test", "test_text"), "test text. Give data.test"),
}


def active_steps(settings: Settings) -> dict[str, Settings]:
    """The steps that run.

    With no model the default evaluation is skipped, and with `lm=file` a clusterer whose classes
    nothing would use.
    """
    steps = {name: settings[name] for name in STEPS if settings[name][TARGET]}
    if "lm" not in steps and steps.get("evaluation", {}).get(TARGET, "").endswith("_perplexity"):
        del steps["evaluation"]
    if steps.get("lm", {}).get(TARGET) == MODEL_FILE:
        wanted = {need for name in steps.keys() - {"clusterer"} for need in needs(steps[name])}
        if wanted.isdisjoint(_CLASSES) and set(settings["export"]) <= {"arpa", "counts", "scores"}:
            steps.pop("clusterer", None)
    return steps


def needs_of(step: Settings) -> dict[str, bool]:
    """Like `needs`, counting the tags that `start=tags` takes."""
    return needs(step) | ({"tags": True} if step.get("start") in ("tags", "hardened") else {})


class Job:
    """Runs the steps in turn, and supplies each with what its signature asks for."""

    def __init__(self, settings: Settings, inputs: Inputs, monitor: Monitor) -> None:
        self.settings, self.inputs, self.monitor = settings, inputs, monitor
        self.steps = active_steps(settings)
        self.seed, self.device = settings["seed"], inputs.device
        self.clustering: Clustering | None = None
        self.model: LanguageModel | None = None
        self.evaluation = Findings()
        self._checkpoints: Checkpoints | None = None

    def check_fit(self) -> None:
        """Refuse steps that do not go together. Reads no data."""
        for name, step in self.steps.items():
            # With no model nothing is held out either, and the model is what the user left out.
            for need, required in sorted(needs_of(step).items(), key=lambda n: n[0] != "model"):
                if required and need not in self._offered(name):
                    remedy = _REMEDIES.get(need, f"`{need}`. Set +{name}.{need}=...")
                    raise ClustlmError(f"The chosen {name} needs {remedy}.")

    def check_inputs(self, passed: list[object]) -> None:
        """Let every step look at its input. `passed` collects the checks that need no repeat."""
        for step in nested_steps(self.steps):
            if check := getattr(resolve(step), "precheck", None):
                case = (check, [step.get(key) for key in inspect.signature(check).parameters])
                if case not in passed:
                    call(step, self._offered("clusterer"), self._supply, check)
                    passed.append(case)
        if step := self.steps.get("clusterer", {}):
            sizes.check_search(step, len(self.inputs.vocabulary), self.device)
        for step in nested_steps(self.steps):
            if isinstance(step.get("order"), int) and "train" in needs(step):
                sizes.check_ngram(step["order"], self.inputs.train)

    def cluster(self, earlier: list["Job"]) -> None:
        """Make the classes, unless an earlier job has made the same ones."""
        if not (step := self.steps.get("clusterer")):
            return
        for job in earlier:
            if (job.steps.get("clusterer"), job.seed) == (step, self.seed):
                self.clustering = job.clustering
                return
        bigrams, started = self.inputs.bigrams, time.perf_counter()
        with self.inputs.terminal.working("clustering"):
            found = self._cluster_or_resume(step)
        seconds = time.perf_counter() - started
        metrics = {"classes": found.partition.num_classes, **judge(bigrams, found.partition)}
        findings = Findings(metrics) + found.findings + Findings({"seconds": seconds})
        self.clustering = replace(found, findings=findings)

    def estimate(self) -> None:
        """Make the static model."""
        if self.inputs.model_file:
            self.model = self.inputs.stored_model
        elif self.model is None:
            self._remake_model("lm", "estimating")

    def adapt(self) -> None:
        """Wrap the model in its adaptive one."""
        self._remake_model("adaptation", "adapting")

    def evaluate(self) -> None:
        """Measure the model."""
        if step := self.steps.get("evaluation"):
            with self.inputs.terminal.working("evaluating"):
                self.evaluation = self._call("evaluation", step)

    def findings(self) -> Findings:
        """All that the steps have to show."""
        found = self.evaluation + (self.model.findings() if self.model else Findings())
        if self.clustering:
            own = self.clustering.findings
            found += replace(own, metrics={"clustering": own.metrics})
        return found

    def progress(self, step: Step) -> None:
        """Pass a step's progress on, with the held-out perplexity of the classes so far."""
        if self._checkpoints:
            self._checkpoints.record(step)
        if step.class_of is not None and step.stage == "clustering" and self.inputs.dev:
            bigrams, dev = self.inputs.bigrams, self._dev_sample
            model = class_bigram(bigrams, Partition.from_labels(bigrams.vocabulary, step.class_of))
            held_out = perplexity_of(model.log_probs(dev), dev)
            step = replace(step, values={**step.values, "held_out_perplexity": held_out})
        self.monitor.record(step)

    @property
    def partition(self) -> Partition:
        """The classes."""
        assert self.clustering
        return self.clustering.partition

    @property
    def tree(self) -> Tree:
        """The clusterer's tree, or its classes as a tree of one level."""
        assert self.clustering
        return self.clustering.tree or Tree.from_levels([self.partition])

    @cached_property
    def _dev_sample(self) -> Corpus:
        assert self.inputs.dev
        return sample(self.inputs.dev, WATCHED_TOKENS)

    def _cluster_or_resume(self, step: Settings) -> Clustering:
        settings = {f"clusterer.{key}": value for key, value in step.items()}
        settings |= {"seed": self.seed, "device": self.device.type}
        checkpoints = Checkpoints(
            self.monitor.folder, settings, self.inputs.bigrams, resumable="resume" in needs(step)
        )
        state = checkpoints.load() if self.settings["resume"] else None
        if isinstance(state, Clustering):
            return state
        if step.get("start", STARTS[0]) not in STARTS:
            step = {**step, "start": self._given_classes(step["start"])}
        self._checkpoints = checkpoints
        try:
            found = self._call("clusterer", step if state is None else {**step, "resume": state})
        except KeyboardInterrupt:
            checkpoints.rescue()
            raise
        finally:
            self._checkpoints = None
        checkpoints.finish(found)
        return found

    def _remake_model(self, name: str, label: str) -> None:
        if step := self.steps.get(name):
            with self.inputs.terminal.working(label):
                self.model = self._call(name, step)

    def _given_classes(self, start: str) -> Partition:
        if start == "tags":
            return self.inputs.tags.commonest()
        if start == "hardened":
            return hardened(self.inputs.tags, self.inputs.bigrams)
        return read_classes(start, self.inputs.vocabulary, self.inputs.encoding).partition

    def _offered(self, name: str) -> set[str]:
        """What the step `name` may ask for. Only an evaluation ever sees the test text."""
        offered = self.inputs.offered | {"seed", "device", "progress"}
        done = {step for step in STEPS[: STEPS.index(name)] if step in self.steps}
        offered |= set(_CLASSES) if "clusterer" in done else set()
        offered |= {"model"} if "lm" in done else set()
        return offered if name == "evaluation" else offered - {"test", "test_text"}

    def _supply(self, name: str) -> Any:
        return getattr(self.inputs if name in self.inputs.offered else self, name)

    def _call(self, name: str, step: Settings) -> Any:
        return call(step, self._offered(name), self._supply)
