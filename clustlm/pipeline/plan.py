"""What a run will do, worked out from its settings, and the checks that come before its work."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import torch

from clustlm.core import ClustlmError
from clustlm.core.errors import log
from clustlm.data.sources import NO_TEXT
from clustlm.data.word_list import WordList
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.mixture import mix_models
from clustlm.lm.models.translated import cut_down
from clustlm.methods.build import CLASSES, Inputs, build, check_ahead, check_fit, needs
from clustlm.methods.exports import PACKABLE, cannot_pack
from clustlm.methods.keys import defaults
from clustlm.methods.run import SECTIONS, Shards
from clustlm.methods.table import GROUPS, TARGET, Settings, nested_steps, row_of, stored_steps
from clustlm.pipeline.cache import RunKeeper, data_fingerprint
from clustlm.pipeline.guards import export_steps
from clustlm.pipeline.inputs import cheapest_reader, open_sources
from clustlm.report.terminal import Terminal
from clustlm.text.paths import find_one

STEPS = GROUPS[1:]
BLIND_STEPS = STEPS[:-1]
"""The steps that never get the test text."""


def active_steps(settings: Settings) -> dict[str, Settings]:
    """The steps that run, and then each export under `export=NAME`.

    An optional evaluation is skipped if there is no model. The clusterer is skipped if the model is
    read from a file and no step would use the classes.
    """
    steps = {name: settings[name] for name in STEPS if settings[name][TARGET]}
    steps |= export_steps(settings)
    if "lm" not in steps and row_of(steps.get("evaluation")).optional:
        del steps["evaluation"]
    if _reads_only_files(settings) and not _uses_classes(steps):
        steps.pop("clusterer", None)
    return steps


class Plan:
    """The steps of a run and of those that it is compared with, and how to read their data.

    Steps that do not go together are refused here, before any data is read.
    """

    def __init__(self, settings: Settings, terminal: Terminal) -> None:
        self.settings, self._terminal, self._passed = settings, terminal, list[Any]()
        self.jobs = jobs = [active_steps(s) for s in (settings, *settings["compare"].values())]
        if not jobs[0]:
            message = "clusterer=none and lm=none leave nothing to do. Choose one of them."
            raise ClustlmError(message)
        self.wanted = wanted = {need for steps in jobs for need in needs(steps)}
        trains = not wanted.isdisjoint({"train", "ngrams", "bigrams", "tags"})
        trains |= any(steps.get("lm") != settings["lm"] or "clusterer" in steps for steps in jobs)
        self.only_scores = _reads_only_files(settings) and not trains
        """Whether the run trains nothing. The text is then read with its model's vocabulary."""
        sources, keys = open_sources(settings["data"])
        hold_out, self.encoding = any("lm" in steps for steps in jobs), sources.reading.encoding
        if not self.only_scores and sources.train is NO_TEXT:
            raise ClustlmError(
                "data.train is not set. Add data.train=...; only lm=file, or a mixture of files, "
                "can do without."
            )
        is_default = row_of(settings["data"]).is_default
        if self.only_scores and is_default and wanted.isdisjoint({"dev", "test"}):
            # Rescoring with a model made elsewhere has no use for the default corpus.
            sources, hold_out = replace(sources, train=NO_TEXT), False
        # Classes are judged against a text's own tags, which only its tokens keep.
        is_judged = bool(sources.reading.factors) and any("clusterer" in steps for steps in jobs)
        needed = {"ngrams"} if self.only_scores else wanted | ({"train"} if is_judged else set())
        form = (hold_out, bool(settings["shards"]["folder"]), needed.isdisjoint({"train", "tags"}))
        digest = cache(partial(data_fingerprint, sources, keys, form))
        keeper = RunKeeper(terminal, digest, None if self.only_scores else settings["cache"])
        shards = Shards() if self.only_scores else Shards(**settings["shards"])
        self.reader = cheapest_reader(sources, needed, keys, keeper, hold_out, shards)
        for steps in jobs:
            self._check_fit(steps)

    @property
    def orders(self) -> list[int]:
        """The orders of the n-grams that the steps ask for, highest first."""
        parts = (step for steps in self.jobs for step in nested_steps(steps.get("lm")))
        counting = (part for part in parts if "ngrams" in needs(part) and row_of(part).target)
        orders = {part["order"] for part in counting if "order" in part}
        return sorted(orders, reverse=True) + [2] * ("bigrams" in self.wanted)

    def check(self, inputs: Inputs) -> None:
        """Run each step's checks that need no more than `inputs`, unless they have passed."""
        later = {*self.reader.offers(with_test=False), "seed", "progress"} - inputs.keys()
        for steps in self.jobs:
            # The later steps come first, because users most often get their files wrong.
            check_ahead(dict(reversed(steps.items())), inputs, self._passed, later)

    def load_model(self, device: torch.device) -> LanguageModel:
        """The model of a run that only scores, cut down to any word list that `data` gives.

        Several files give an untuned mixture.
        """
        inputs = {"device": lambda: device, "encoding": lambda: self.encoding}
        steps = stored_steps(lm := self.settings["lm"])
        with self._terminal.reading(find_one(step["path"]) for step in steps):
            parts = [build(step, inputs) for step in steps]
        model = parts[0] if row_of(lm).stored else mix_models(parts, [1] * len(parts), None)
        words = WordList(self.reader.keys.vocabulary, self.reader.keys.max_words)
        return cut_down(model, words, self.encoding) if words.files() or words.max_words else model

    def warn_of_surprises(self) -> None:
        """Warn of defaults that may not do what the user expects, and of keys with no effect."""
        main, data = self.jobs[0], row_of(self.settings["data"])
        if main.keys() >= {"clusterer", "lm"} and not any(map(_uses_classes, self.jobs)):
            log.warning(
                "This model does not use word classes, so they are made only for classes.tsv. "
                "Add clusterer=none to skip that."
            )
        if row_of(main.get("lm")).stored and data.is_default and self.reader.sources.hold_out:
            where = f"the built-in corpus (data={data.name})"
            log.warning(f"The model is scored on {where}. For your own text, add data.test=FILE.")
        for keys, cause in self._ignored():
            if keys:
                log.warning("Ignoring %s: %s.", ", ".join(keys), cause)

    def _ignored(self) -> list[tuple[list[str], str]]:
        """The keys that were changed from their defaults to no effect, each with the cause."""
        settings, found = self.settings, []

        def changed(name: str, *only: str) -> list[str]:
            usual = defaults(SECTIONS.get(name) or row_of(settings[name]).keys)
            keys = (key for key in only or usual if key in usual)
            return [f"{name}.{key}" for key in keys if settings[name][key] != usual[key]]

        if self.only_scores:
            cause = "a model from a file is cut down only by a word list or by data.max_words"
            is_closed = settings["data"].get("vocabulary") == "closed"
            found.append((changed("data", "min_count", *["vocabulary"] * is_closed), cause))
        if "tags" not in self.wanted:
            found.append((changed("data", "tagger", "retag", "tag_ending"), "no step uses tags"))
        if all("clusterer" not in steps for steps in self.jobs) and settings["clusterer"][TARGET]:
            row = row_of(settings["clusterer"])
            option = [] if row.is_default else [f"clusterer={row.name or 'your own'}"]
            found.append((option + changed("clusterer"), "no step uses word classes"))
        if all("evaluation" not in steps for steps in self.jobs):
            found.append((changed("evaluation"), "there is no model to evaluate"))
        if settings["refit"] and (self.only_scores or "lm" not in self.jobs[0]):
            found.append((["refit"], "this run trains no model"))
        if self.reader.count_shards is None:
            cause = "no text is counted" if self.only_scores else "shards.folder is not set"
            found.append((changed("shards"), cause))
        for name in sorted(SECTIONS.keys() - {"shards", *settings["export"]}):
            found.append((changed(name), f"export does not list {name}"))
        return found

    def _check_fit(self, steps: dict[str, Settings]) -> None:
        made = {"path", "seed", "progress", "encoding", "device"}
        for name, step in steps.items():
            check_fit(step, name, {*self.reader.offers(with_test=name not in BLIND_STEPS), *made})
            made |= {"clusterer": set(CLASSES), "lm": {"model"}}.get(name, set())
        for step in nested_steps(steps.get("lm")) if "export=pack" in steps else ():
            if (row := row_of(step)).keys.group == "lm" and row.name not in PACKABLE:
                raise ClustlmError(cannot_pack(f"lm={row.name}"))
        for step in nested_steps(steps) if any(row_of(s).static for s in steps.values()) else ():
            keys = {key: value for key, value in step.items() if key != TARGET}
            if row_of(step).target and (remedy := row_of(step).keys(**keys).why_adaptive()):
                raise ClustlmError(
                    f"An adaptive model has no ARPA form or compact file. {remedy} to export it."
                )
        if self.settings["refit"] and steps is self.jobs[0] and "adaptation" in steps:
            raise ClustlmError(
                "An adaptation cannot be refitted, for it must not have seen its held-out text. "
                "Use refit=false, or adaptation=none."
            )


def _reads_only_files(settings: Settings) -> bool:
    """Whether the model is read from a file, or mixes such models and has no training text."""
    has_text = settings["data"].get("train", True)
    return row_of(settings["lm"]).stored or bool(stored_steps(settings["lm"]) and not has_text)


def _uses_classes(steps: dict[str, Settings]) -> bool:
    return not needs(steps).keys().isdisjoint(CLASSES)
