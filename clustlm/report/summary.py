"""The end of a sweep: one table, as `summary.md`, `.csv` and `.tex`, and one plot."""

import csv
import io
import json
import math
import re
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from clustlm.core.files import write_text
from clustlm.core.findings import Cell, Findings, Plot, Table
from clustlm.evaluation.intervals import UNITS_FILE, are_paired, compared, units_in
from clustlm.report import latex, markdown
from clustlm.report.terminal import Terminal
from clustlm.report.text import figures, show

ERROR_FILE = "error.txt"
SHARED_CACHE = ".cache"
"""The subfolder in which a sweep's jobs share the read corpus. It is removed when the sweep
ends."""

MOST_TICKS = 10
_EVENTS = ".summary"
_HELD_OUT = ("dev_perplexity", "clustering.held_out_perplexity")
_CHOOSE_ENGINES = ("device", "clusterer", "clusterer.engine", "clusterer.leaves", "experiment")
_COLUMNS = {
    "clustering.classes": "classes",
    "clustering.train_perplexity": "training",
    "clustering.many_to_one": "many-to-one",
    "clustering.v_measure": "V-measure",
    "dev_perplexity": "held-out",
    "test_perplexity": "test",
    "wer.rescored": "WER",
}


@dataclass(frozen=True)
class JobOutcome:
    """One job of a sweep."""

    folder: Path
    values: dict[str, Any]
    """The swept keys' values."""
    figures: dict[str, float]
    """Its metrics under dotted names; none if it failed."""
    error: str | None
    spreads: dict[str, float] = field(default_factory=dict)
    """If this is the mean of several seeds' jobs, the standard deviation of each figure."""
    engine: str | None = None
    """The engine that it clustered with."""
    units: Any = None
    """The `unit_sums` of its held-out text, if it has them."""

    @classmethod
    def read(cls, folder: Path, values: dict[str, Any]) -> "JobOutcome":
        """What the job left in its folder."""
        if (metrics := folder / "metrics.json").exists():
            found = json.loads(metrics.read_text("utf-8"))
            engine, file = found.get("clustering", {}).get("engine"), folder / UNITS_FILE
            units = units_in(file.read_text(), "dev") if file.exists() else None
            return cls(folder, values, figures(found), None, {}, engine, units)
        cause = folder / ERROR_FILE
        text = cause.read_text("utf-8") if cause.exists() else "It was stopped before its end."
        return cls(folder, values, {}, text.partition("\n")[0])


def summarise(folder: Path, jobs: list[JobOutcome]) -> None:
    """Write the summary files and print the table."""
    for key in reversed(jobs[0].values):
        if all(_is_number(job.values[key]) for job in jobs):
            jobs = sorted(jobs, key=lambda job: job.values[key])
    settings, seeds = _over_seeds(jobs)
    done = [setting for setting in settings if not setting.error]
    best, verdict = _best(done)
    notes = [verdict, *(f"Failed: {job.folder.name}. {job.error}" for job in jobs if job.error)]
    engines = {job.engine: job.folder.name for job in jobs if job.engine}
    if len(engines) > 1 and jobs[0].values.keys().isdisjoint(_CHOOSE_ENGINES):
        examples = " and ".join(f"{engine} in {name}" for engine, name in engines.items())
        notes.append(f"The jobs clustered with different engines, which adds chance: {examples}.")
    if seeds > 1 and not any(key in _columns(done) for job in done for key in job.spreads):
        notes.insert(1, "The seed has no effect on these settings, so one would have been enough.")
    elif seeds > 1:
        notes.insert(1, f"Each figure is the mean ± the standard deviation of up to {seeds} seeds.")
    findings = Findings(tables=(_table(settings, best),), notes=tuple(notes))
    write_text(folder / "summary.csv", _csv(jobs, best))
    write_text(folder / "summary.tex", latex.table(findings.tables[0]))
    page = markdown.report("clustlm sweep", findings)
    if plot := _plot(done):
        from clustlm.report.plots import draw

        draw(plot, folder / "summary.png", folder / "summary-plot.csv")
        page += "\n![Perplexity by setting](summary.png)\n"
        _log_plot(folder, plot)
    write_text(folder / "summary.md", page)
    Terminal().present(findings, folder / "summary.md")


def _log_plot(folder: Path, plot: Plot) -> None:
    """Give TensorBoard the plot as a picture, and as curves if its x values can be steps."""
    import numpy as np
    from PIL import Image

    from clustlm.report.dashboard import Dashboard

    for earlier in folder.glob(f"events.out.tfevents.*{_EVENTS}"):
        earlier.unlink()
    group = f"Perplexity by {plot.x_label.rpartition('.')[2]}"
    with (
        closing(Dashboard(folder, _EVENTS)) as dashboard,
        Image.open(folder / "summary.png") as png,
    ):
        dashboard.image(f"{group}/all curves", np.asarray(png.convert("RGB")))
        for name, (xs, ys) in () if plot.x_names else plot.curves.items():
            if all(isinstance(x, int) and 0 <= x < 2**63 for x in xs):
                for x, y in zip(xs, ys, strict=True):
                    dashboard.scalars({f"{group}/{name}": y}, int(x))


def _over_seeds(jobs: list[JobOutcome]) -> tuple[list[JobOutcome], int]:
    """One outcome for each group of jobs that differ only in seed, and the largest group's size."""
    if "seed" not in jobs[0].values:
        return jobs, 1
    groups: defaultdict[str, list[JobOutcome]] = defaultdict(list)
    for job in jobs:
        groups[",".join(f"{k}={v}" for k, v in _setting(job).items())].append(job)
    means = []
    for name, group in groups.items():
        done = [job.figures for job in group if not job.error]
        values = {key: [run[key] for run in done if key in run] for run in done for key in run}
        varied = {key: runs for key, runs in values.items() if len(set(runs)) > 1}
        average = {key: fmean(runs) if key in varied else runs[0] for key, runs in values.items()}
        spreads = {key: stdev(runs) for key, runs in varied.items() if math.isfinite(sum(runs))}
        error = None if done else group[0].error
        folder = Path(name.replace("/", "_"))
        sums = [job.units for job in group if job.units is not None]
        units = sum(sums) / len(sums) if sums and are_paired(sums) else None
        means.append(JobOutcome(folder, _setting(group[0]), average, error, spreads, units=units))
    return means, max(map(len, groups.values()))


def _setting(job: JobOutcome) -> dict[str, Any]:
    return {key: value for key, value in job.values.items() if key != "seed"}


def _best(done: list[JobOutcome]) -> tuple[JobOutcome | None, str]:
    key = next((k for k in _HELD_OUT if done and all(k in job.figures for job in done)), None)
    if key is None:
        return None, "No best setting: that takes a held-out perplexity from every finished job."
    if not done[0].values and done[0].spreads:
        return None, "No best setting: the jobs differ only in their seeds."
    if len({job.figures.get("vocabulary_size") for job in done}) > 1:
        return None, "No best setting: perplexities over different vocabularies do not compare."
    best = min(done, key=lambda job: job.figures[key])
    verdict = f"Best on held-out text: {best.folder.name}, perplexity {show(best.figures[key])}."
    close = []
    for job in done:
        spread = math.hypot(job.spreads.get(key, 0), best.spreads.get(key, 0))
        if job is not best and job.figures[key] - best.figures[key] < spread:
            close.append(job.folder.name)
    if close:
        verdict += f" Its lead over {' and '.join(close)} is within the spread between seeds."
    others = [job for job in done if job is not best]
    sums = [job.units for job in (best, *others)]
    if all(one is not None for one in sums) and are_paired(sums):
        pairs = zip(others, compared(sums)[1:], strict=True)
        if tied := [job.folder.name for job, found in pairs if found.change_interval[0] <= 0]:
            verdict += f" That text cannot tell it from {' or '.join(tied)} (paired, 95%)."
    return best, verdict


def _columns(jobs: list[JobOutcome]) -> dict[str, str]:
    """The metrics to show, with their headings. A model's components are scored on test text."""
    present = dict.fromkeys(key for job in jobs for key in job.figures)
    columns = {key: name for key, name in _COLUMNS.items() if key in present}
    if _HELD_OUT[0] not in present and _HELD_OUT[1] in present:
        columns[_HELD_OUT[1]] = "held-out"
    for key in present:
        repeats = all(job.figures.get(key) == job.figures.get("test_perplexity") for job in jobs)
        if key.startswith("perplexity.") and not repeats:
            columns[key] = f"test {key.partition('.')[2]}"
        if variant := re.fullmatch(r"compare\.(.*)\.test_perplexity", key):
            columns[key] = f"test {variant[1]}"
    return columns


def _table(jobs: list[JobOutcome], best: JobOutcome | None) -> Table:
    columns = _columns(jobs)
    rows = []
    for job in jobs:
        shown = (_with_spread(job, key) for key in columns)
        status = "failed" if job.error else "best" * (job is best)
        rows.append((*map(_cell, job.values.values()), *shown, status))
    keys = [key.rpartition(".")[2] for key in jobs[0].values]
    header = keys if len(set(keys)) == len(keys) else jobs[0].values
    return Table("Perplexity by setting", (*header, *columns.values(), ""), tuple(rows))


def _with_spread(job: JobOutcome, key: str) -> Cell:
    if key not in job.spreads:
        return job.figures.get(key)
    return f"{show(job.figures[key])} ± {job.spreads[key]:.2g}"


def _csv(jobs: list[JobOutcome], best: JobOutcome | None) -> str:
    """A row for each job. All the seeds of the best setting are marked as best."""
    keys = list(dict.fromkeys(key for job in jobs for key in job.figures))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*jobs[0].values, *keys, "best", "status", "error", "folder"])
    for job in jobs:
        is_best = best is not None and not job.error and _setting(job) == best.values
        status = [is_best, "failed" if job.error else "finished", job.error, job.folder.name]
        writer.writerow([*job.values.values(), *map(job.figures.get, keys), *status])
    return text.getvalue()


def _plot(done: list[JobOutcome]) -> Plot | None:
    """Perplexity against the swept key with most values, a curve for each setting of the others."""
    if not done or not done[0].values:
        return None
    swept = done[0].values
    taken = {key: list(dict.fromkeys(_cell(job.values[key]) for job in done)) for key in swept}
    numeric = {key: all(_is_number(job.values[key]) for job in done) for key in taken}
    x_key = max(taken, key=lambda key: (numeric[key], len(taken[key])))
    columns = _columns(done)
    drawn = [key for key in columns if key in (*_HELD_OUT, "test_perplexity")]
    if len(taken) == 1:
        parts = [key for key in columns if key.startswith("perplexity.")]
        varying = {key for key in parts if len({job.figures.get(key) for job in done}) > 1}
        drawn += [key for key in parts if key.endswith(".word") or key in varying]
    drawn = (drawn if len(taken) == 1 else drawn[:1]) or [k for k in columns if "train" in k]
    points: defaultdict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for job in done:
        others = ", ".join(f"{k.rpartition('.')[2]}={job.values[k]}" for k in swept if k != x_key)
        x = job.values[x_key] if numeric[x_key] else taken[x_key].index(_cell(job.values[x_key]))
        for key in filter(job.figures.__contains__, drawn):
            points[others or _legend(job, key, columns[key])].append(
                (x, job.figures[key], job.spreads.get(key, 0.0))
            )
    if not points:
        return None
    curves: Any = {name: tuple(zip(*sorted(curve), strict=True)) for name, curve in points.items()}
    xs = [x for curve in points.values() for x, _, _ in curve]
    return Plot(
        "Perplexity by setting",
        x_key,
        f"{columns[drawn[0]]} perplexity" if len(drawn) == 1 else "perplexity",
        {name: (x, y) for name, (x, y, _) in curves.items()},
        log_x=numeric[x_key] and 0 < 8 * min(xs) <= max(xs),
        x_names=() if numeric[x_key] else tuple(show(name)[-24:] for name in taken[x_key]),
        x_ticks=tuple(sorted(set(xs))) if numeric[x_key] and len(set(xs)) <= MOST_TICKS else (),
        errors={name: spreads for name, (_, _, spreads) in curves.items() if any(spreads)},
    )


def _legend(job: JobOutcome, key: str, heading: str) -> str:
    """The name of a curve. That of a whole model's perplexity starts with the model's name."""
    rows = (k for k, value in job.figures.items() if value == job.figures.get("test_perplexity"))
    names = [row.partition(".")[2] for row in rows if row.startswith("perplexity.")]
    if key.startswith("perplexity."):
        return f"{key.partition('.')[2]}, test"
    return f"{names[-1]}, {heading}" if names and "." not in key else heading


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _cell(value: Any) -> Cell:
    return value if _is_number(value) and isinstance(value, int) else str(value)
