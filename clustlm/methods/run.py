"""The keys of a run as a whole."""

from dataclasses import field
from typing import Annotated, Any, Literal

from clustlm.methods.exports import Arpa, CountsFile, Pack, Sphinx
from clustlm.methods.keys import Keys, Natural, Positive, Rule, Size, defaults
from clustlm.methods.models import MAX_ORDER, NGrams
from clustlm.methods.table import TABLE


class Shards(Keys):
    """Counting each file of `data.train` in a job of its own; see docs/data.md."""

    group = "shards"
    folder: str | None = None
    """The folder for each file's counts, which all jobs must be able to reach. Setting it turns
    sharded counting on."""
    order: Annotated[int, Rule(at_least=2, at_most=MAX_ORDER)] = NGrams.order
    """The longest n-gram to count, and so the highest order of a model."""
    executor: Literal["slurm", "local"] = "slurm"
    """An array of jobs on Slurm, or processes on this machine. Both need the extra `sweep`."""
    parallel: Positive | None = None
    """The most jobs at once; by default 256 on Slurm, and here one for each core."""
    partition: str | None = None
    """Slurm's partition."""
    account: str | None = None
    """The account that Slurm charges."""
    qos: str | None = None
    """Slurm's quality of service."""
    array_size: Positive = 1000
    """The most jobs in one array. Lower it if the cluster's `MaxArraySize` is smaller."""
    timeout_min: Positive = 60
    """Each job's time limit, in minutes."""
    mem_gb: Positive = 8
    """Each job's memory on Slurm."""


class Root(Keys):
    """A run."""

    device: str = "auto"
    """`cpu`, `cuda` or `cuda:N`. `auto` takes the first GPU that works, and runs each step there
    unless the CPU is quicker or the GPU has no room: see docs/gpu.md."""
    jobs_per_gpu: Annotated[int | str, Rule(at_least=1, choices=("auto",))] = "auto"
    """How many jobs of a sweep may share one GPU. `auto` is as many as the cores and the card's
    memory allow."""
    memory: Size | None = None
    """The most memory that the process may hold while it counts, estimates and writes n-grams, such
    as `600M`. What does not fit waits in files under `TMPDIR`: see docs/data.md. By default those
    steps take up to half of what is free."""
    seed: Natural = 0
    """The random seed. The same seed, device and engine give the same classes."""
    export: Annotated[Any, Rule(choices=tuple(TABLE["export"]))] = field(default_factory=list)
    """More files to write, as a list: other tools' formats, and the test text's `scores`."""
    arpa: dict[str, Any] = field(default_factory=lambda: defaults(Arpa))
    """The [keys](#arpa) of `export=arpa`."""
    pack: dict[str, Any] = field(default_factory=lambda: defaults(Pack))
    """The [keys](#pack) of `export=pack`."""
    sphinx: dict[str, Any] = field(default_factory=lambda: defaults(Sphinx))
    """The [keys](#sphinx) of `export=sphinx`."""
    counts: dict[str, Any] = field(default_factory=lambda: defaults(CountsFile))
    """The [keys](#counts) of `export=counts`."""
    shards: dict[str, Any] = field(default_factory=lambda: defaults(Shards))
    """The [keys](#shards) for counting many files side by side."""
    refit: bool = False
    """After tuning on the held-out text, estimate the saved and exported model on all the text. A
    given `data.test` stays out."""
    resume: bool = False
    """Go on from the checkpoint in `hydra.run.dir`."""
    cache: str | None = None
    """A folder that keeps read and counted corpora between runs."""
    plots: bool | None = None
    """Whether to draw the report's plots. By default they are drawn unless `lm=none`."""
    label: str = "main"
    """This run's name in the table of `compare`."""
    compare: dict[str, Any] = field(default_factory=dict)
    """More runs on the same data, by name, each with the steps and keys that differ."""


SECTIONS: dict[str, type[Keys]] = {
    "arpa": Arpa,
    "pack": Pack,
    "sphinx": Sphinx,
    "counts": CountsFile,
    "shards": Shards,
}
"""The keys of `Root` that hold keys of their own."""
