"""Word clustering, and class-based and adaptive n-gram language models.

The names here are the public API. They are imported on first use, so that `--help` and a
mistyped setting need no torch.
"""

import importlib
from typing import Any

from clustlm import moved  # noqa: F401 (it keeps old import paths working)
from clustlm.core.startup import prepare_libraries

__version__ = "0.1.0"

prepare_libraries()

_HOMES = {
    "read": "api",
    "cluster": "api",
    "similarity": "api",
    "train": "api",
    "adapt": "api",
    "export": "api",
    "save": "api",
    "load": "api",
    "read_nbest": "formats.nbest.files",
    "write_nbest": "formats.nbest.files",
    "rescore": "evaluation.recognition.rescoring",
    "rover": "evaluation.recognition.rover",
    "word_errors": "evaluation.recognition.wer",
    "ClustlmError": "core.errors",
    "Corpus": "core.corpus",
    "Partition": "core.classes",
    "Vocabulary": "core.vocabulary",
    "Criterion": "clustering.exchange.criteria",
    "LanguageModel": "lm.model",
    "Scorer": "decoding.scorer",
    "Live": "adaptation.live",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'clustlm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"clustlm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
