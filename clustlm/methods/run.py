"""The keys of a run as a whole."""

from dataclasses import field
from typing import Annotated, Any

from clustlm.methods.exports import Arpa
from clustlm.methods.keys import Keys, Natural, Positive, Rule, defaults
from clustlm.methods.table import TABLE


class Root(Keys):
    """A run."""

    device: str = "auto"
    """`cpu`, `cuda` or `cuda:N`. `auto` is the first GPU that works, or else the CPU."""
    jobs_per_gpu: Positive = 1
    """How many jobs of a sweep may share one GPU."""
    seed: Natural = 0
    """One seed, device and engine give the same classes."""
    export: Annotated[Any, Rule(choices=tuple(TABLE["export"]))] = field(default_factory=list)
    """More files to write, as a list: other tools' formats, and the test text's `scores`."""
    arpa: dict[str, Any] = field(default_factory=lambda: defaults(Arpa))
    """The [keys](#arpa) of `export=arpa`."""
    refit: bool = False
    """After tuning on the held-out text, estimate the saved and exported model on all the text. A
    given `data.test` stays out."""
    resume: bool = False
    """Go on from the checkpoint in `hydra.run.dir`."""
    cache: str | None = None
    """A folder that keeps read and counted corpora between runs."""
    plots: bool | None = None
    """Draw the report's plots; by default, unless `lm=none`."""
    label: str = "main"
    """This run's name in the table of `compare`."""
    compare: dict[str, Any] = field(default_factory=dict)
    """More runs on the same data, by name, each with the steps and keys that differ."""
