"""Where a job's progress goes: its bar, its TensorBoard run, and a record for the report."""

from collections import defaultdict
from pathlib import Path

from clustlm.core.progress import Step
from clustlm.report.dashboard import Dashboard
from clustlm.report.terminal import Terminal


class Monitor:
    """Takes the `Step`s of one job."""

    def __init__(self, folder: Path, terminal: Terminal) -> None:
        self.folder, self.terminal = folder, terminal
        self.dashboard = Dashboard(folder)
        self._points: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)

    def record(self, step: Step) -> None:
        """Show and keep one step."""
        self.terminal.advance(step)
        if tagged := {f"{step.stage}/{name}": value for name, value in step.values.items()}:
            self.dashboard.scalars(tagged, step.index)
        for tag, value in tagged.items():
            self._points[tag].append((step.index, value))

    def curve(self, tag: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The indices and values recorded under a tag; both empty if there were none."""
        points = self._points[tag]
        return tuple(x for x, _ in points), tuple(y for _, y in points)
