"""The keys outside the groups."""

from dataclasses import dataclass
from typing import Any

from clustlm.config.schema import setting


@dataclass
class Root:
    """A run."""

    device: str = setting("`auto`, `cpu`, `cuda` or `cuda:N`.")
    seed: int = setting("One seed, device and engine give the same classes.", at_least=0)
    export: Any = setting(
        "More files to write, as a list: other tools' formats, and the test text's `scores`.",
        choices=("arpa", "srilm", "mkcls", "clustercat", "paths", "counts", "scores"),
    )
    resume: bool = setting("Go on from the checkpoint in `hydra.run.dir`.")
    cache: str | None = setting("A folder in which to keep read and counted corpora between runs.")
    plots: bool | None = setting("Draw the report's plots; by default, unless `lm=none`.")
    label: str = setting("This run's name in the table of `compare`.")
    compare: dict[str, Any] = setting(
        "More runs on the same data, by name, each with the steps and keys that differ."
    )
