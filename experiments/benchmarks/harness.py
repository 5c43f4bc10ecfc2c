"""What all benchmarks share: plain input files, timed processes, and tables."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from experiments.tables import markdown

SHORT_SECONDS = 12
"""One hiccup of the machine can spoil a run that is shorter than this."""
_DRAW = """
import json, pathlib, sys
from clustlm.core.findings import Plot
from clustlm.report.plots import draw
draw(Plot(*json.loads(sys.argv[1]), log_x=True), pathlib.Path(sys.argv[2]))
"""


@dataclass(frozen=True)
class Run:
    """One finished process."""

    seconds: float
    megabytes: float
    """Peak resident memory."""
    folder: Path
    """Its working folder, which also holds its `stdout` and `stderr`."""

    @property
    def metrics(self) -> dict[str, Any]:
        """The metrics.json of a clustlm run."""
        return json.loads((self.folder / "metrics.json").read_text())


def _median(runs: Sequence[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


class Bench:
    """Runs processes one at a time in folders under `work`, and collects tables in `results.md`.

    It imports nothing large: a child's peak memory would count its parent's.
    """

    def __init__(self, data: Path, work: Path, device: str, threads: int) -> None:
        self.data, self.work, self.device, self.threads = data, work, device, threads
        self._numbers = count(1)
        work.mkdir(parents=True)

    def plain(self, *names: str) -> Path:
        """The named compressed files of the data folder, as one uncompressed file."""
        from clustlm.text.lines import text_blocks

        path = self.work / f"{Path(names[0]).name.partition('.txt')[0]}-{len(names)}.txt"
        if not path.exists():
            with path.open("w", encoding="utf-8") as file:
                for name in names:
                    file.writelines(text_blocks(self.data / name))
        return path

    def has(self, program: str) -> bool:
        """Whether a peer is on PATH. An absent one is left out, with a line that says so."""
        if not (found := shutil.which(program)):
            print(f"{program} is not on PATH, and is left out.", file=sys.stderr)
        return bool(found)

    def time(self, *command: object, stdin: Path | None = None) -> Run:
        """Run a command in a new folder. A short one is run three times, and the median taken."""
        runs = [self.once(*command, stdin=stdin)]
        if runs[0].seconds < SHORT_SECONDS:
            runs += [self.once(*command, stdin=stdin) for _ in range(2)]
        return _median(runs)

    def in_turn(self, *tools: Callable[[], Run], large: str | None = None) -> list[Run]:
        """The median run of each tool. They take turns, so that a slow spell slows them all.

        Files that match `large` are removed from all but each tool's first run, which is the
        folder that is returned.
        """
        rounds = [[tool() for tool in tools]]
        while len(rounds) < (5 if min(run.seconds for run in rounds[0]) < SHORT_SECONDS else 3):
            rounds.append([tool() for tool in tools])
            for run in rounds[-1] if large else ():
                for file in run.folder.rglob(str(large)):
                    file.unlink()
        return [replace(_median(runs), folder=runs[0].folder) for runs in zip(*rounds, strict=True)]

    def once(self, *command: object, stdin: Path | None = None) -> Run:
        """Run a command in a new folder."""
        folder = self.work / f"{next(self._numbers):03}"
        folder.mkdir()
        checkout = str(Path(__file__).parents[2])
        environment = {**os.environ, "OMP_NUM_THREADS": str(self.threads), "PYTHONPATH": checkout}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        with (
            open(stdin or os.devnull) as source,
            open(folder / "stdout", "w") as out,
            open(folder / "stderr", "w") as err,
        ):
            started = time.perf_counter()
            child = subprocess.Popen(
                [*map(str, command)],
                cwd=folder,
                env=environment,
                stdin=source,
                stdout=out,
                stderr=err,
            )
            _, status, usage = os.wait4(child.pid, 0)
            seconds, child.returncode = time.perf_counter() - started, status
        if status:
            sys.exit(f"{' '.join(map(str, command))} failed. See {folder / 'stderr'}.")
        return Run(seconds, usage.ru_maxrss / 1024, folder)

    def clustlm(self, *overrides: object, timed: bool = True) -> Run:
        """Run `python -m clustlm.run` on the benchmark's device; just once unless `timed`."""
        command = (sys.executable, "-m", "clustlm.run", "hydra.run.dir=.", f"device={self.device}")
        return (self.time if timed else self.once)(*command, *overrides)

    def cluster(self, text: Path, classes: int, *overrides: object) -> Run:
        """Cluster a whole text file, as the peers do: no model, and nothing held out."""
        keys = ("data=text", f"data.train={text}", f"clusterer.num_classes={classes}", "lm=none")
        return self.clustlm(*keys, *overrides)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print a Markdown table and add it to `results.md`. Floats get one decimal."""
        text = markdown(title, header, rows)
        print(text, flush=True)
        with (self.work / "results.md").open("a", encoding="utf-8") as results:
            print(text, file=results)

    def plot(self, name: str, *plot: object) -> None:
        """Draw `name.png` from the fields of a `Plot`, with a logarithmic x axis."""
        self.once(sys.executable, "-c", _DRAW, json.dumps(plot), self.work / f"{name}.png")
