"""One run: read → count → cluster → estimate → adapt → evaluate → report."""

from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from clustlm.core import Clustering, Findings
from clustlm.core.errors import each_warning_once
from clustlm.core.files import sparing
from clustlm.core.memory import within_budget
from clustlm.data.text import Text
from clustlm.lm.fitting.refit import refit
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import needs
from clustlm.methods.table import Settings, stored_steps
from clustlm.pipeline.budget import check_steps
from clustlm.pipeline.folder import REFUSAL, RunFolder
from clustlm.pipeline.guards import input_files
from clustlm.pipeline.inputs import results
from clustlm.pipeline.job import Job
from clustlm.pipeline.placement import Placer
from clustlm.pipeline.plan import Plan
from clustlm.report.about_text import about_text
from clustlm.report.monitor import Monitor
from clustlm.report.publish import Result, publish
from clustlm.report.terminal import Terminal


def run(settings: Settings, folder: Path, device: torch.device | None = None) -> dict[str, Any]:
    """Do the run and those that it is compared with, write `folder`, and return the metrics.

    A sweep gives the `device` that it has reserved for this run.
    """
    with sparing(input_files(settings), REFUSAL), ExitStack() as stack:
        stack.enter_context(within_budget(settings["memory"]))
        work = partial(_run, settings, RunFolder(folder, settings), stack)
        return Placer(settings["device"], device).with_room("The text", work)


def _run(
    settings: Settings, folder: RunFolder, stack: ExitStack, device: torch.device
) -> dict[str, Any]:
    """Each check comes as soon as its inputs exist, so that no bad input waits for long work."""
    terminal = stack.enter_context(closing(Terminal()))
    terminal.warned = stack.enter_context(each_warning_once())
    folder.start()
    plan = Plan(settings, terminal)
    plan.check({"device": lambda: device, "encoding": lambda: plan.encoding})

    # Read.
    stored = plan.load_model(device) if plan.only_scores else None
    reader = replace(plan.reader, known=stored.vocabulary) if stored else plan.reader
    text = Text.read(reader, device)
    check_steps(plan.jobs, text)
    jobs = [Job(its, text, Monitor(at, terminal), stored) for at, its in folder.jobs.items()]
    for job in jobs:
        stack.callback(job.monitor.dashboard.close)
    inputs = text.inputs(settings["seed"], jobs[0].monitor.record)
    uncounted = {name: make for name, make in inputs.items() if name not in ("bigrams", "tags")}
    jobs[0].placer.check(plan.check, uncounted)

    # Count. The longest n-grams come first, because the shorter ones follow from them.
    for order in plan.orders:
        text.count(order)
    jobs[0].placer.check(plan.check, inputs)
    plan.warn_of_surprises()

    # Cluster, estimate, adapt and evaluate.
    done: list[Result] = []
    for job in jobs:
        done.append(_do(job, done))

    # Report.
    paths = [step["path"] for step in stored_steps(settings["lm"])] if stored else []
    uses_tags = any("tags" in needs(job.steps) for job in jobs)
    about = about_text(text, stored=paths, refits=jobs[0].refits, uses_tags=uses_tags)
    bigrams = text.bigrams if done[0].clustering else None
    metrics = publish(done, about + folder.left_over(), bigrams)
    folder.finish()
    return metrics


def _do(job: Job, done: list[Result]) -> Result:
    """Run one job. Each export is written as soon as it can be, so a later failure cannot lose it.

    The model is not returned, so the models of compared jobs need not fit in memory together.
    """
    exported = job.export(None, {})
    clustering = (_same_classes(job, done) or job.cluster()) if "clusterer" in job.steps else None
    exported += job.export({}, results(clustering))
    if job.refits:
        model, written = _refit(job, clustering)
    else:
        model = job.adapt(clustering, job.estimate(clustering))
        if not job.settings["compare"] and not done:
            job.text.forget_counts()
        if not done:
            job.save(clustering, model)
        written = job.export(results(clustering), results(clustering, model))
    findings = job.evaluate(clustering, model) + exported + written
    return Result(job.settings, findings, job.monitor, clustering)


def _refit(job: Job, clustering: Clustering | None) -> tuple[LanguageModel | None, Findings]:
    """Tune a model, and save and export its refit on all the text. Returns the tuned one."""
    final, tuned = Job(job.settings, job.text.whole, job.monitor), []
    classes = clustering and clustering.on(final.text.vocabulary)
    model = refit(lambda: tuned.append(job.estimate(clustering)), lambda: final.estimate(classes))
    final.save(classes, model)
    is_unseen = bool(job.text.reader.sources.test)
    exported = final.export(None, results(classes, model), judged=is_unseen)
    if "arpa" in exported.metrics and not is_unseen:
        note = "All the text is in that file, so it has no perplexity. Give data.test for one."
        exported += Findings(notes=(note,))
    return tuned[0], exported


def _same_classes(job: Job, done: list[Result]) -> Clustering | None:
    """The classes of an earlier job that had the same clusterer and seed."""
    deciding = ("clusterer", "seed")
    alike = (r for r in done if all(r.settings[key] == job.settings[key] for key in deciding))
    return next((r.clustering for r in alike if r.clustering), None)
