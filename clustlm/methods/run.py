"""The keys of a run as a whole."""

from dataclasses import field
from typing import Annotated, Any

from clustlm.methods.keys import Keys, Natural, Rule
from clustlm.methods.table import TABLE


class Root(Keys):
    """A run."""

    device: str = "auto"
    """`auto`, `cpu`, `cuda` or `cuda:N`."""
    seed: Natural = 0
    """One seed, device and engine give the same classes."""
    export: Annotated[Any, Rule(choices=tuple(TABLE["export"]))] = field(default_factory=list)
    """More files to write, as a list: other tools' formats, and the test text's `scores`."""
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
