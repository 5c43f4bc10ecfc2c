"""Progress bars while a run works, and its tables at the end."""

import shlex
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box, progress
from rich.console import Console
from rich.filesize import decimal
from rich.table import Table as RichTable
from rich.text import Text

from clustlm.core.findings import Cell, Findings, Table
from clustlm.report.text import show
from clustlm.text.lines import READ_WATCHER

if TYPE_CHECKING:  # the shell commands show bars without loading torch
    from clustlm.core import Step

PATIENCE = 2.0
"""In Python, work that takes fewer seconds than this shows no bar."""
_GAP = 3
_SHOWN = {
    "train_perplexity": "perplexity",
    "held_out_perplexity": "held-out",
    "classes": "classes",
    "words_moved": "moved",
}


class Terminal:
    """Bars go to standard error, and only if that is a terminal; results go to standard output."""

    def __init__(self) -> None:
        self._console = Console(highlight=False, width=None if sys.stdout.isatty() else 120)
        errors = Console(stderr=True)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=24),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[status]}", markup=False),
            console=errors,
            disable=not errors.is_terminal,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._tasks: dict[str, progress.TaskID] = {}
        self.warned: set[str] = set()
        """The warnings so far. Some are also notes of the report, and are not printed again."""

    def close(self) -> None:
        """Stop drawing the bars."""
        if self._bars.live.is_started:
            self._bars.stop()

    @contextmanager
    def working(self, stage: str) -> Iterator[None]:
        """Show a bar for as long as the block runs. Bars that start inside it end with it."""
        outer = dict(self._tasks)
        self._task(stage)
        yield
        for name in self._tasks.keys() - outer.keys():
            self._bars.update(self._tasks.pop(name), total=1, completed=1)

    @contextmanager
    def reading(self, files: Iterable[Path]) -> Iterator[None]:
        """Show a bar of the bytes that have been read from `files`, with the time left."""
        total = sum(file.stat().st_size for file in files)
        done, places, started = 0, dict[Path, int](), time.monotonic()

        def watch(file: Path, place: int) -> None:
            nonlocal done
            done, places[file] = done + place - places.get(file, 0), place
            seconds = round((time.monotonic() - started) * max(total / max(done, 1) - 1, 0))
            status = f"{decimal(done)} of {decimal(total)}, {timedelta(seconds=seconds)} left"
            self._bars.update(self._task("reading"), total=total, completed=done, status=status)

        token = READ_WATCHER.set(watch if total else None)
        try:
            with self.working("reading"):
                yield
        finally:
            READ_WATCHER.reset(token)

    def advance(self, step: "Step") -> None:
        """Move a stage's bar."""
        shown = (f"{_SHOWN[k]} {show(v)}" for k, v in step.values.items() if k in _SHOWN)
        status = "  ".join([f"{step.index:,}", *shown])
        task = self._task(step.stage)
        self._bars.update(task, total=step.total, completed=step.index, status=status)

    def present(self, findings: Findings, report: Path) -> None:
        """Print the tables and the notes, then the report's path and the dashboard's command."""
        self.close()
        for table in findings.tables:
            if table.terminal_rows != 0:
                self._console.print()
                self._console.print(Text(table.title, style="bold"))
                self._console.print(_table(table, self._console.width))
        self._console.print()
        if report.is_relative_to(Path.cwd()):
            report = report.relative_to(Path.cwd())
        command = f"tensorboard --logdir {shlex.quote(str(report.parent))}"
        notes = (note for note in findings.notes if note not in self.warned)
        for line in [*notes, f"Report:    {report}", f"Dashboard: {command}"]:
            self._console.print(Text(show(line)), soft_wrap=True)

    def _task(self, stage: str) -> progress.TaskID:
        if stage not in self._tasks:
            self._start()
            self._tasks[stage] = self._bars.add_task(stage, total=None, status="")
        return self._tasks[stage]

    def _start(self) -> None:
        self._bars.start()


class LateBars(Terminal):
    """Bars that appear only once the work has lasted a while, and leave nothing behind."""

    def __init__(self, in_notebook: bool) -> None:
        super().__init__()
        self._bars.live.transient, self._closed = True, threading.Event()
        self._painter = threading.Thread(target=self._paint, args=(in_notebook,), daemon=True)
        self._painter.start()

    def close(self) -> None:
        """Take the bars away."""
        self._closed.set()
        self._painter.join()
        super().close()

    def _start(self) -> None:
        """`_paint` starts the bars."""

    def _paint(self, in_notebook: bool) -> None:
        if self._closed.wait(PATIENCE):
            return
        if not in_notebook:
            self._bars.start()
            return
        # Rich's own bars need ipywidgets in a notebook. One output that is rewritten needs nothing.
        from IPython.display import display

        output = display(self._as_text(), raw=True, display_id=True)
        while not self._closed.wait(0.5):
            output.update(self._as_text(), raw=True)
        output.update({"text/plain": ""}, raw=True)

    def _as_text(self) -> dict[str, str]:
        console = Console(force_jupyter=False, force_terminal=True, color_system="256", width=100)
        with console.capture() as drawn:
            console.print(self._bars.get_renderable())
        return {"text/plain": drawn.get()}


def _widths(header: Sequence[Cell], rows: Sequence[Sequence[Cell]]) -> list[int]:
    """The least width of each column in which no word is broken, with the gap after it."""
    columns = (" ".join(map(show, column)).split() for column in zip(header, *rows, strict=True))
    return [max(map(len, words), default=0) + _GAP for words in columns]


def _table(table: Table, width: int) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    header, rows = table.header, table.rows[: table.terminal_rows]
    if sum(_widths(header, rows)) > width:
        first, *others = zip(header, *rows, strict=True)
        if sum(_widths(first, others)) <= width:  # a table that is too wide is turned on its side
            header, rows = tuple(map(show, first)), tuple(others)
    # Rich narrows the widest columns first, so a column that is one word wide must be protected.
    can_fit = sum(_widths(header, rows)) <= width
    for column, name in enumerate(header):
        is_text = any(isinstance(c := row[column], str) and not c.endswith("%") for row in rows)
        is_single = all(" " not in show(row[column]) for row in (header, *rows))
        drawn.add_column(
            Text(name),
            justify="left" if is_text else "right",
            overflow="fold",
            max_width=width,
            no_wrap=can_fit and is_single,
        )
    for row in rows:
        drawn.add_row(*(Text(show(cell)) for cell in row))
    return drawn
