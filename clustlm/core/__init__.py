"""The value types that every step shares, and the error class. Imports nothing else of ours.

The types can be imported from this package. Each is loaded on first use, because most of them
import torch.
"""

# ruff: noqa: F401
import importlib.util
from typing import TYPE_CHECKING, Any

from clustlm.core.errors import ClustlmError

if TYPE_CHECKING:
    from clustlm.core.classes import Clustering, Membership, Partition, Tree
    from clustlm.core.corpus import ABSENT, Corpus, Factor
    from clustlm.core.device import rows_in_budget
    from clustlm.core.findings import Findings, Plot, Table
    from clustlm.core.memory import require_memory
    from clustlm.core.progress import Progress, Step, silent
    from clustlm.core.values import saved, to_device
    from clustlm.core.vocabulary import BOUNDARY, END, START, UNKNOWN, Vocabulary

_HOMES = ("values", "findings", "progress", "device", "memory", "vocabulary", "corpus", "classes")


def __getattr__(name: str) -> Any:
    is_module = name.startswith("_") or importlib.util.find_spec(f"{__name__}.{name}")
    for home in () if is_module else _HOMES:
        if name in vars(module := importlib.import_module(f"{__name__}.{home}")):
            return vars(module)[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
