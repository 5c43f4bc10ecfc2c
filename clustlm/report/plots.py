"""A `Plot` as a PNG file."""

import warnings
from itertools import cycle
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from clustlm.core.files import atomic
from clustlm.core.findings import Plot

_STYLE = {
    "text.parse_math": False,  # do not typeset a word such as $x$ as mathematics
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}
_MOST_MARKERS = 25


def draw(plot: Plot, path: Path) -> None:
    """Draw the curves, with markers on those that have few points."""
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
        if len(lines) > 1:
            figure.legend(lines, list(plot.curves), loc="outside right center")
        with atomic(path) as draft:
            figure.savefig(draft, dpi=120)
