"""Where a job's progress goes: its bar, its TensorBoard run, and a record for the report."""

import math
from collections import defaultdict
from pathlib import Path

from clustlm.core.progress import Step
from clustlm.report.dashboard import Dashboard
from clustlm.report.terminal import Terminal

_CONVERGENCE = {
    "clustering/criterion": "criterion",
    "clustering/gdi": "gdi",
    "clustering/held_out_perplexity": "held_out_perplexity",
    "clustering/train_perplexity": "train_perplexity",
    "training/held_out_perplexity": "model_held_out_perplexity",
    "training/train_perplexity": "model_train_perplexity",
}
"""The curves that are repeated under `Convergence/`. TensorBoard opens on that group, because it
sorts capitals first."""


class Monitor:
    """Takes the `Step`s of one job."""

    def __init__(self, folder: Path, terminal: Terminal) -> None:
        self.folder, self.terminal = folder, terminal
        self.dashboard = Dashboard(folder)
        self._points: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)

    def record(self, step: Step) -> None:
        """Show and keep one step."""
        self.terminal.advance(step)
        tagged = {f"{step.stage}/{name}": value for name, value in step.values.items()}
        first = {name: tagged[tag] for tag, name in _CONVERGENCE.items() if tag in tagged}
        if "criterion" in first and (earlier := self._points["clustering/criterion"]):
            gain = tagged["clustering/gain"] = first["criterion"] - earlier[-1][1]
            # The first gain dwarfs the others, and under annealing one may be negative.
            first["gain_log10"] = math.copysign(math.log10(1 + abs(gain)), gain)
        if tagged:
            repeated = {f"Convergence/{name}": value for name, value in first.items()}
            self.dashboard.scalars(tagged | repeated, step.index)
        for tag, value in tagged.items():
            self._points[tag].append((step.index, value))

    def curve(self, tag: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The indices and values recorded under a tag; both empty if there were none."""
        points = self._points[tag]
        return tuple(x for x, _ in points), tuple(y for _, y in points)
