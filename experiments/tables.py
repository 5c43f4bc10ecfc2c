"""What the papers' folders share: runs that are made once, and the tables printed from them."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table under a heading. Floats get one decimal, and None is left blank."""

    def show(cell: object) -> str:
        return f"{cell:,.1f}" if isinstance(cell, float) else "" if cell is None else str(cell)

    lines = [header, ["---"] * len(header), *([*map(show, row)] for row in rows)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


class Study:
    """The runs behind one folder's tables, kept in `outputs/experiments/<name>`.

    A finished run is reused while its overrides stay the same; delete the folder to start afresh.
    """

    def __init__(self, name: str, data: Path) -> None:
        self.folder, self.data = Path("outputs", "experiments", name).resolve(), data
        self.folder.mkdir(parents=True, exist_ok=True)

    def place(self, label: str) -> Path:
        """The folder of the run with this label."""
        return self.folder / re.sub(r"[^\w.=+-]+", "-", label)

    def run(self, label: str, *overrides: object) -> dict[str, Any]:
        """The metrics of `python -m clustlm.run` with these overrides."""
        place, words = self.place(label), [*map(str, overrides)]
        metrics, record = place / "metrics.json", place / "overrides.json"
        if not (metrics.exists() and record.exists() and json.loads(record.read_text()) == words):
            print(f"{label}: {' '.join(words)}", file=sys.stderr, flush=True)
            record.unlink(missing_ok=True)
            command = [sys.executable, "-m", "clustlm.run", f"hydra.run.dir={place}", *words]
            started = time.perf_counter()
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            _, child.returncode, usage = os.wait4(child.pid, 0)
            if child.returncode:
                sys.exit(f"The run {label!r} failed.")
            cost = {"seconds": time.perf_counter() - started, "megabytes": usage.ru_maxrss / 1024}
            (place / "cost.json").write_text(json.dumps(cost))
            record.write_text(json.dumps(words))
        return json.loads(metrics.read_text())

    def cost(self, label: str) -> dict[str, float]:
        """The `seconds` and the peak `megabytes` of a finished run's whole process."""
        return json.loads((self.place(label) / "cost.json").read_text())

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Print a table as it stands in the folder's README."""
        print(markdown(title, header, rows), flush=True)


def main(name: str, *parts: Callable[[Study], None]) -> None:
    """Make the parts that the command line names by their functions' names; all by default."""
    known = {part.__name__: part for part in parts}
    if set(sys.argv[1:]) - known.keys() or "CLUSTLM_DATA" not in os.environ:
        sys.exit(
            f"python -m experiments.{name} [{' | '.join(known)} ...]\n"
            "CLUSTLM_DATA names the folder of corpora: see experiments/README.md."
        )
    study = Study(name, Path(os.environ["CLUSTLM_DATA"]).resolve())
    for part in sys.argv[1:] or known:
        known[part](study)
