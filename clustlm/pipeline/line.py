"""One run: read → count → cluster → estimate → adapt → evaluate → report."""

import logging
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from clustlm.core import Clustering, ClustlmError, Findings
from clustlm.core.device import choose_device, within_memory
from clustlm.data.forms import Text
from clustlm.data.sources import NO_TEXT
from clustlm.formats.structure import STRUCTURE, TENSORS
from clustlm.lm.fitting.refit import refit
from clustlm.methods.build import needs
from clustlm.methods.run import Shards
from clustlm.methods.table import TABLE, Settings, row_of, stored_steps
from clustlm.pipeline.cache import RunKeeper, data_fingerprint
from clustlm.pipeline.checkpoints import CHECKPOINT, CHECKPOINTS
from clustlm.pipeline.guards import input_files, spare_inputs
from clustlm.pipeline.inputs import cheapest_form, open_sources, results
from clustlm.pipeline.job import Job, Stored, active_steps, reads_only_files, uses_classes
from clustlm.report.about_text import about_text
from clustlm.report.monitor import Monitor
from clustlm.report.publish import Result, publish
from clustlm.report.terminal import Terminal
from clustlm.report.text import slug

log = logging.getLogger(__name__)

_ALWAYS = ("metrics.json", "report.md", "clustlm.log", f"model/{STRUCTURE}", f"model/{TENSORS}")


def run(settings: Settings, folder: Path) -> dict[str, Any]:
    """Do the run and those that it is compared with, write `folder`, and return the metrics."""
    return within_memory(lambda: _run(settings, folder))


def _run(settings: Settings, folder: Path) -> dict[str, Any]:
    plans = {folder: settings}
    plans |= {folder / "compare" / slug(name): plan for name, plan in settings["compare"].items()}
    read = list(input_files(settings))
    spare_inputs(read, (at / name for at, plan in plans.items() for name in _output_names(plan)))
    # metrics.json marks a finished run, so it is removed now and written last.
    (folder / "metrics.json").unlink(missing_ok=True)
    with ExitStack() as stack:
        terminal = stack.enter_context(closing(Terminal()))
        text, stored = _open(settings, terminal)
        jobs = [Job(plan, text, Monitor(at, terminal), stored) for at, plan in plans.items()]
        for job in jobs:
            stack.callback(job.monitor.dashboard.close)
            job.check_fit()
        passed: list[object] = []
        for job in jobs:
            job.check_inputs(passed)
        _point_out_surprises(jobs)

        done: list[Result] = []
        for job in jobs:
            done.append(_do(job, done))

        spare_inputs(read, (r.monitor.folder / name for r in done for name in r.findings.files))
        paths = [step["path"] for step in stored_steps(settings["lm"])] if stored else []
        uses_tags = any("tags" in needs(job.steps) for job in jobs)
        about = about_text(text, stored=paths, refits=jobs[0].refits, uses_tags=uses_tags)
        metrics = publish(done, about, text.bigrams if done[0].clustering else None)
    for place, name in product(plans, CHECKPOINTS.values()):
        (place / name).unlink(missing_ok=True)
    return metrics


def _output_names(settings: Settings) -> list[str]:
    """The files that a job may write, as far as its settings tell."""
    clustered = ("classes.tsv", CHECKPOINT) if "clusterer" in active_steps(settings) else ()
    exported = (file for name in settings["export"] for file in TABLE["export"][name].files)
    return [*_ALWAYS, *clustered, *exported]


def _do(job: Job, done: list[Result]) -> Result:
    """Run all steps of one job.

    The model is not returned, so the models of compared jobs need not fit in memory together.
    """
    exported = job.export(None, {})
    clustering = (_same_classes(job, done) or job.cluster()) if "clusterer" in job.steps else None
    exported += job.export({}, results(clustering))
    if job.refits:
        final = Job(job.settings, job.text.whole, job.monitor)
        classes, trials = clustering and clustering.on(final.text.vocabulary), []
        model = refit(
            lambda: trials.append(job.estimate(clustering)), lambda: final.estimate(classes)
        )
        final.save(classes, model)
        is_unseen = bool(job.text.sources.test)
        exported = final.export(None, results(classes, model), judged=is_unseen)
        if "arpa" in exported.metrics and not is_unseen:
            note = "All the text is in that file, so it has no perplexity. Give data.test for one."
            exported += Findings(notes=(note,))
        model = trials.pop()
    else:
        model = job.estimate(clustering)
        if not done:
            if not job.settings["compare"]:
                job.text.forget_counts()
            job.save(clustering, model)
        exported += job.export(results(clustering), results(clustering, model))
    return Result(job.settings, job.evaluate(clustering, model) + exported, job.monitor, clustering)


def _open(settings: Settings, terminal: Terminal) -> tuple[Text, Stored | None]:
    """The run's data, not yet read, and the stored model if the run only scores with one."""
    plans = [active_steps(plan) for plan in (settings, *settings["compare"].values())]
    if not plans[0]:
        raise ClustlmError("clusterer=none and lm=none leave nothing to do. Choose one of them.")
    wanted, lm = {need for plan in plans for need in needs(plan)}, plans[0].get("lm")
    only_scores = wanted.isdisjoint({"train", "ngrams", "bigrams", "tags"}) and all(
        plan.get("lm") == lm and "clusterer" not in plan for plan in plans
    )
    device, (sources, keys) = choose_device(settings["device"]), open_sources(settings["data"])
    hold_out, stored = any("lm" in plan for plan in plans), None
    fields: dict[str, Any] = {"keys": keys, "shards": Shards(**settings["shards"])}
    if lm and only_scores and reads_only_files(settings):
        stored = Stored(lm, device, sources.reading.encoding, terminal)
        fields = {"keys": keys, "known": lambda: stored.model.vocabulary}
        # Rescoring with a model made elsewhere has no use for the default corpus.
        hold_out = not (row_of(settings["data"]).stand_in and wanted.isdisjoint({"dev", "test"}))
        sources = sources if hold_out else replace(sources, train=NO_TEXT)
    elif sources.train is NO_TEXT:
        raise ClustlmError(
            "data.train is not set. Add data.train=...; only lm=file, or a mixture of files, "
            "can do without."
        )
    form = (hold_out, bool(settings["shards"]["folder"]), wanted.isdisjoint({"train", "tags"}))
    digest = cache(partial(data_fingerprint, sources, keys, form))
    keeper = RunKeeper(terminal, None if stored else settings["cache"], digest)
    text = cheapest_form(sources, wanted, device, hold_out=hold_out, keeper=keeper, **fields)
    return text, stored


def _same_classes(job: Job, done: list[Result]) -> Clustering | None:
    """The classes of an earlier job that had the same clusterer and seed."""
    deciding = ("clusterer", "seed")
    alike = (r for r in done if all(r.settings[key] == job.settings[key] for key in deciding))
    return next((r.clustering for r in alike if r.clustering), None)


def _point_out_surprises(jobs: list[Job]) -> None:
    """Warn, before the work starts, of defaults that may not do what the user expects."""
    main, data = jobs[0], row_of(jobs[0].settings["data"])
    if main.steps.keys() >= {"clusterer", "lm"} and not any(uses_classes(j.steps) for j in jobs):
        log.warning(
            "This model does not use word classes, so they are made only for classes.tsv. "
            "Add clusterer=none to skip that."
        )
    if row_of(main.steps.get("lm")).stored and data.stand_in and main.text.hold_out:
        log.warning(
            "The model is scored on the built-in corpus (data=%s). For your own text, add "
            "data.test=FILE.",
            data.name,
        )
