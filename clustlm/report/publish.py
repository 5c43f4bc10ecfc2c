"""The end of a run: its report, dashboard and metrics, and what the terminal shows."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from clustlm.core import Clustering, Findings, Plot, Table
from clustlm.core.files import together, write_text
from clustlm.counts.bigrams import Bigrams
from clustlm.evaluation.intervals import UNITS_FILE, are_paired, compared, shown_change, units_in
from clustlm.methods.keys import Keys, rules
from clustlm.methods.run import Root
from clustlm.methods.table import TARGET, row_of
from clustlm.report import class_views, latex, markdown
from clustlm.report.monitor import Monitor
from clustlm.report.text import figures, flatten, show, slug

MOST_CURVES = 10
_NOT_COMPARED = ("perplexity.", "clustering.criterion", "clustering.held_out_perplexity")
_CURVES = {
    "criterion": ("Criterion", "criterion, in nats"),
    "classes": ("Number of classes", "classes"),
    "train_perplexity": ("Training perplexity", "class bigram perplexity"),
    "held_out_perplexity": ("Held-out perplexity", "class bigram perplexity"),
}
"""The title and the y label of each curve of a search that is plotted."""
_HEADLINES = {
    "Held-out perplexity": "dev_perplexity",
    "Test perplexity": "test_perplexity",
    "Training perplexity": "clustering.train_perplexity",
}


@dataclass(frozen=True)
class Result:
    """What one job has to show."""

    settings: dict[str, Any]
    findings: Findings
    monitor: Monitor
    clustering: Clustering | None

    @property
    def label(self) -> str:
        """Its name among the compared jobs."""
        return self.settings["label"]


def publish(results: list[Result], data: Findings, bigrams: Bigrams | None) -> dict[str, Any]:
    """Write everything for the main job, `results[0]`, and the others. Returns the metrics."""
    main, folder = results[0], results[0].monitor.folder
    found = _combined(results) + Findings(plots=_convergence(results))
    found = replace(data + found, metrics={**found.metrics, **data.metrics})
    if main.clustering and bigrams:
        partition, metrics = main.clustering.partition, main.clustering.findings.metrics
        note = (
            f"Clustering: {metrics['classes']:,} classes, criterion {metrics['criterion']:,.0f}, "
            f"training perplexity {show(metrics['train_perplexity'])}, {metrics['seconds']:.1f} s "
            f"on the {metrics['engine']} engine."
        )
        if "many_to_one" in metrics:
            note += (
                f" Against the text's tags: many-to-one accuracy {metrics['many_to_one']:.1%}, "
                f"V-measure {metrics['v_measure']:.1%}."
            )
        found += Findings(tables=(class_views.sample_classes(partition),), notes=(note,))
        class_views.add_to_dashboard(main.monitor.dashboard, partition, bigrams)
    for result in results:
        _log_result(result)
    for table in found.tables:
        main.monitor.dashboard.markdown(slug(table.title).replace("-", "_"), markdown.table(table))

    wanted = main.settings["plots"]
    if not (bool(main.settings["lm"]["_target_"]) if wanted is None else wanted):
        found = replace(found, plots=())  # importing matplotlib takes longer than many clusterings
    with together():
        for plot in found.plots:
            from clustlm.report.plots import draw

            draw(plot, folder / "plots" / f"{slug(plot.title)}.png")
        for table in found.tables:
            write_text(folder / "tables" / f"{slug(table.title)}.tex", latex.table(table))
        for name, content in found.files.items():
            write_text(folder / name, content)
        write_text(folder / "report.md", markdown.report("clustlm report", found))
        write_text(folder / "metrics.json", json.dumps(found.metrics, indent=2) + "\n")
    main.monitor.terminal.present(found, folder / "report.md")
    return found.metrics


def _combined(results: list[Result]) -> Findings:
    """The main job's findings, with the others' tables and one table that sets all side by side."""
    main, others = results[0].findings, results[1:]
    if not others:
        return main
    metrics = {**main.metrics, "compare": {r.label: r.findings.metrics for r in others}}
    tables = _stacked(results) + _labelled(results[0])
    plots, files = [*_shared_plots(results), *main.plots], dict(main.files)
    for other in others:
        # A one-row table repeats what the comparison shows, so it is left out of the terminal.
        tables += [replace(t, terminal_rows=0) if len(t.rows) < 2 else t for t in _labelled(other)]
        new = (plot for plot in other.findings.plots if plot not in main.plots)
        plots += [replace(plot, title=f"{plot.title}: {other.label}") for plot in new]
        files |= {f"compare/{slug(other.label)}/{k}": v for k, v in other.findings.files.items()}
        if rows := other.findings.metrics.get("perplexity"):
            known = metrics.get("perplexity", {})
            metrics["perplexity"] = known | {k: v for k, v in rows.items() if k not in known}
    return Findings(metrics, (*tables, _comparison(results)), tuple(plots), main.notes, files)


def _shared_plots(results: list[Result]) -> list[Plot]:
    """For each title that several jobs have, one plot of their curves, if they are few enough."""
    by_title: dict[str, dict[str, Plot]] = {}
    for result in results:
        for plot in result.findings.plots:
            by_title.setdefault(plot.title, {})[result.label] = plot
    shared = []
    for title, plots in by_title.items():
        curves: dict[str, Any] = {}
        for label, plot in plots.items():
            new = {name: line for name, line in plot.curves.items() if line not in curves.values()}
            curves |= {f"{label}: {name}": line for name, line in new.items()}
        first, *others = plots.values()
        if others and len(curves) <= MOST_CURVES and not any(p.x_names for p in plots.values()):
            shared.append(replace(first, title=f"{title}, all runs", curves=curves, errors={}))
    return shared


def _labelled(result: Result) -> list[Table]:
    unstacked = (table for table in result.findings.tables if not table.stacks)
    return [replace(table, title=f"{table.title}: {result.label}") for table in unstacked]


def _stacked(results: list[Result]) -> list[Table]:
    """One table for each title: first the rows that all jobs share, then each job's own."""
    by_title: dict[str, dict[str, Table]] = {}
    for result in results:
        for table in result.findings.tables:
            if table.stacks:
                by_title.setdefault(table.title, {})[result.label] = table
    stacked = []
    for tables in by_title.values():
        first, *others = tables.values()
        shared = [row for row in first.rows if others and all(row in t.rows for t in others)]
        rows = [("all", *row) for row in shared]
        for label, table in tables.items():
            rows += [(label, *row) for row in table.rows if row not in shared]
        stacked.append(replace(first, header=("Run", *first.header), rows=tuple(rows)))
    return stacked


def _comparison(results: list[Result]) -> Table:
    """A table of the figures that differ between the jobs, transposed if it would be too wide."""
    values = [figures(result.findings.metrics) for result in results]
    keys = dict.fromkeys(key for row in values for key in row if not key.startswith(_NOT_COMPARED))
    keys = {key: None for key in keys if len({row.get(key) for row in values}) > 1}
    names = [key.rpartition(".")[2].replace("_", " ").replace("dev ", "held-out ") for key in keys]
    grid: list[tuple[Any, ...]] = [("", *names)]
    grid += [(r.label, *map(row.get, keys)) for r, row in zip(results, values, strict=True)]
    sums = [units_in(result.findings.files.get(UNITS_FILE, ""), "test") for result in results]
    if "test_perplexity" in keys and are_paired(sums):
        changes = (shown_change(found.change_interval) for found in compared(sums))
        column = [f"test against {results[0].label}, paired 95%", *changes]
        grid = [(*row, cell) for row, cell in zip(grid, column, strict=True)]
    if len(keys) > max(len(results), 5):
        grid = list(zip(*grid, strict=True))
    return Table("Comparison", grid[0], tuple(grid[1:]))


def _convergence(results: list[Result]) -> tuple[Plot, ...]:
    """The curves of every job that searched. A constant number of classes is left out."""
    searched = [r for r in results if r.monitor.curve("clustering/train_perplexity")[0]]
    temperatures = {r.monitor.curve("clustering/temperature") for r in searched}
    steps, heats = temperatures.pop() if len(temperatures) == 1 else ((), ())
    hot = [step for step, heat in zip(steps, heats, strict=True) if heat]
    phase = ("annealing", hot[0], hot[-1]) if hot else None
    plots = []
    for tag, (name, unit) in _CURVES.items():
        curves = {r.label: r.monitor.curve(f"clustering/{tag}") for r in searched}
        curves = {label: curve for label, curve in curves.items() if curve[0]}
        if curves and (tag != "classes" or any(len(set(y)) > 1 for _, y in curves.values())):
            plots.append(Plot(f"{name} while clustering", "step", unit, curves, phase=phase))
    return tuple(plots)


def _log_result(result: Result) -> None:
    """The job's settings and final figures, for the HParams tab."""
    settings = {k: v for k, v in result.settings.items() if k not in ("compare", "cache", "label")}
    values = {
        key.removesuffix("._target_"): str(value).rpartition(".")[2] if key.endswith("_") else value
        for key, value in flatten(settings)
    }
    values |= {key: str(values[key]) for key in _numbers_or_words(settings, Root) if key in values}
    final = figures(result.findings.metrics)
    # The HParams tab shows metrics to the right of five settings, where they are off the screen. So
    # the perplexities are logged as settings too, with capitalised names so that they sort first.
    values |= {name: final[key] for name, key in _HEADLINES.items() if key in final}
    result.monitor.dashboard.hyperparameters(values)
    result.monitor.dashboard.scalars({f"final/{key}": value for key, value in final.items()})


def _numbers_or_words(settings: dict[str, Any], schema: type[Keys]) -> Iterator[str]:
    """The keys that take a number or a word such as `auto`. Their filters need one type: text."""
    for key, rule in rules(schema).items():
        if rule.choices and rule.at_least is not None:
            yield key
    for name, part in settings.items():
        if isinstance(part, dict):
            inner = row_of(part).keys if TARGET in part else Keys
            yield from (f"{name}.{key}" for key in _numbers_or_words(part, inner))
