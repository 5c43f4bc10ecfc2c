"""A `Plot` as PNG and PDF, with its data as CSV."""

import csv
import io
import logging
import warnings
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from clustlm.core.files import atomic, write_text
from clustlm.core.findings import Plot

_STYLE = {
    "text.parse_math": False,  # do not typeset a word such as $x$ as mathematics
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # many publishers refuse the default, Type 3
}
_MOST_MARKERS = 25

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it reports each step of embedding a font


def draw(plot: Plot, path: Path, data: Path | None = None) -> None:
    """Write the PNG file `path`, and the other two beside it, unless `data` names the CSV file."""
    write_text(data or path.with_suffix(".csv"), _csv(plot))
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(7.5, 4.2), layout="constrained")
        axes = figure.add_subplot(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
        lines = [
            axes.plot(x, y, marker=marker if len(x) <= _MOST_MARKERS else "")[0]
            for (x, y), marker in zip(plot.curves.values(), cycle("osD^vP*X"))
        ]
        for line, (name, (x, y)) in zip(lines, plot.curves.items(), strict=True):
            if name in plot.errors:
                colour = line.get_color()
                axes.errorbar(x, y, plot.errors[name], fmt="none", color=colour, capsize=3)
        if plot.x_names:
            axes.set_xticks(range(len(plot.x_names)), plot.x_names)
        if plot.log_x:
            axes.set_xscale("log")
            low, high = axes.get_xlim()
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        if plot.x_ticks:
            axes.set_xticks(plot.x_ticks, [f"{x:,.10g}" for x in plot.x_ticks])
            axes.minorticks_off()
        keys: list[Any] = [*zip(lines, plot.curves, strict=True)] if len(lines) > 1 else []
        if plot.phase:
            name, start, end = plot.phase
            keys.append((axes.axvspan(start, end, color="0.92", zorder=0), name))
        if keys:
            figure.legend(*zip(*keys, strict=True), loc="outside right center")
        with atomic(path) as draft:
            figure.savefig(draft, dpi=120)
        figure.set_layout_engine("none")  # the layout is done, and takes most of the time
        with atomic(path.with_suffix(".pdf")) as draft:
            figure.savefig(draft, format="pdf", metadata={"CreationDate": None})


def _csv(plot: Plot) -> str:
    """A row for each point. A name that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    rows: list[list[Any]] = [["curve", plot.x_label, plot.y_label, *["error"] * bool(plot.errors)]]
    for name, (xs, ys) in plot.curves.items():
        errors = plot.errors.get(name, [0] * len(xs))
        for x, y, error in zip(xs, ys, errors, strict=True):
            place = plot.x_names[int(x)] if plot.x_names else x
            rows.append([name, place, y, *[error] * bool(plot.errors)])
    safe = (
        ["'" + c if isinstance(c, str) and c.startswith((*"=+-@",)) else c for c in row]
        for row in rows
    )
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()
