"""A step's results for the report, as plain data. `report/` renders them in each format."""

from dataclasses import dataclass, field
from typing import Any

from clustlm.core.values import UNSAVED, saved

Cell = str | int | float | None


@saved("table")
@dataclass(frozen=True)
class Table:
    """Rows under a header. Strings are always shown as literal text."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    terminal_rows: int | None = None
    """How many of the rows the terminal shows; all by default."""
    stacks: bool = False
    """Whether compared runs put their rows into one table of this title, instead of one each."""


@saved("plot")
@dataclass(frozen=True)
class Plot:
    """Named curves, each a pair of x and y values. The title also names its file."""

    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[tuple[float, ...], tuple[float, ...]]]
    log_x: bool = False
    x_names: tuple[str, ...] = ()
    """Labels for x = 0, 1, ..., when the x axis shows categories."""
    errors: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """For some of the curves, how far the error bar of each point reaches up and down."""
    x_ticks: tuple[float, ...] = field(default=(), metadata=UNSAVED)
    """Where the x axis has its ticks, if that is not left to the plot."""
    phase: tuple[str, float, float] | None = field(default=None, metadata=UNSAVED)
    """A range of x to shade, and its name."""


@saved("findings")
@dataclass(frozen=True)
class Findings:
    """Numbers for metrics.json, tables, plots and notes for the report, and text files to write."""

    metrics: dict[str, Any] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()
    plots: tuple[Plot, ...] = ()
    notes: tuple[str, ...] = ()
    files: dict[str, str] = field(default_factory=dict)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.metrics, **other.metrics},
            self.tables + other.tables,
            self.plots + other.plots,
            self.notes + other.notes,
            {**self.files, **other.files},
        )
