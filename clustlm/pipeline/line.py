"""One run: read → count → cluster → estimate → adapt → evaluate → report."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from clustlm.config.check import TARGET, Settings
from clustlm.core.device import choose_device
from clustlm.core.errors import ClustlmError
from clustlm.pipeline.checkpoints import CHECKPOINT
from clustlm.pipeline.exports import check_exports, export_classes, export_counts, export_model
from clustlm.pipeline.guards import input_files, output_names, spare_inputs
from clustlm.pipeline.inputs import Inputs
from clustlm.pipeline.job import MODEL_FILE, Job, active_steps, needs_of
from clustlm.pipeline.outputs import save_classes, save_model
from clustlm.report.monitor import Monitor
from clustlm.report.publish import Result, publish
from clustlm.report.terminal import Terminal
from clustlm.report.text import slug


def run(settings: Settings, folder: Path) -> dict[str, Any]:
    """Do the run and those that it is compared with, write `folder`, and return the metrics."""
    plans = {folder: settings}
    plans |= {folder / "compare" / slug(name): plan for name, plan in settings["compare"].items()}
    read = [file for plan in plans.values() for file in input_files(plan)]
    spare_inputs(read, (at / name for at, plan in plans.items() for name in output_names(plan)))
    (folder / "metrics.json").unlink(missing_ok=True)  # it marks a finished run, and comes last
    with ExitStack() as stack:
        terminal = stack.enter_context(Terminal())
        inputs = open_inputs(settings, terminal)
        jobs = [
            Job(plan, inputs, stack.enter_context(Monitor(place, terminal)))
            for place, plan in plans.items()
        ]
        for job in jobs:
            job.check_fit()
        check_exports(jobs[0])
        passed: list[object] = []
        for job in jobs:
            job.check_inputs(passed)

        export_counts(jobs[0], folder)
        results = []
        for done, (job, place) in enumerate(zip(jobs, plans, strict=True)):
            job.cluster(earlier=jobs[:done])
            save_classes(job, place)
            export_classes(job, place)
            job.estimate()
            job.adapt()
            if done == 0:
                save_model(job, place)
                export_model(job, place)
            job.evaluate()
            results.append(Result(job.settings, job.findings(), job.monitor, job.clustering))
            job.model = None  # compared models need not fit in memory together

        bigrams = inputs.bigrams if jobs[0].clustering else None
        spare_inputs(read, (r.monitor.folder / name for r in results for name in r.findings.files))
        metrics = publish(results, inputs.findings(), bigrams, terminal)
    for place in plans:
        (place / CHECKPOINT).unlink(missing_ok=True)
    return metrics


def open_inputs(settings: Settings, terminal: Terminal) -> Inputs:
    """The run's data, not yet read, in the cheapest form that all its steps can use."""
    plans = [active_steps(plan) for plan in (settings, *settings["compare"].values())]
    if not plans[0] and "counts" not in settings["export"]:
        raise ClustlmError("clusterer=none and lm=none leave nothing to do. Choose one of them.")
    wanted = {need for plan in plans for step in plan.values() for need in needs_of(step)}
    wanted |= {"bigrams"} if "counts" in settings["export"] else set()
    lm = plans[0].get("lm", {})
    only_scores = wanted.isdisjoint({"train", "bigrams", "tags"}) and all(
        plan.get("lm") == lm and "clusterer" not in plan for plan in plans
    )
    model_file = lm if only_scores and lm.get(TARGET) == MODEL_FILE else None
    # Rescoring with a model made elsewhere has no use for the default corpus.
    textless = model_file and settings["data"][TARGET].endswith(".sotu")
    textless = textless and wanted.isdisjoint({"dev", "test"})
    return Inputs(
        settings,
        choose_device(settings["device"]),
        terminal,
        hold_out=not textless and any("lm" in plan for plan in plans),
        needs_tokens=bool(wanted & {"train", "tags"}),
        model_file=model_file,
    )
