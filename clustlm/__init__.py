"""Word clustering, and class-based and adaptive n-gram language models.

The names here are the public API. They are imported on first use, so that the command line starts
without waiting for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

from clustlm import moved  # noqa: F401 (it keeps old import paths working)
from clustlm.core.startup import limit_spinning

__version__ = "0.2.0"

limit_spinning()

_HOMES = {
    **dict.fromkeys(("read", "cluster", "similarity", "train", "adapt"), "api"),
    **dict.fromkeys(("fill", "add_words", "export", "save", "load"), "api"),
    "compare": "evaluation.intervals",
    "read_nbest": "formats.nbest.files",
    "write_nbest": "formats.nbest.files",
    "rescore": "evaluation.recognition.rescoring",
    "as_written": "evaluation.recognition.written",
    "rover": "evaluation.recognition.rover",
    "word_errors": "evaluation.recognition.wer",
    "ClustlmError": "core.errors",
    "Corpus": "core.corpus",
    **dict.fromkeys(("Clustering", "Partition"), "core.classes"),
    "Findings": "core.findings",
    "Vocabulary": "core.vocabulary",
    "Criterion": "clustering.exchange.criteria",
    "LanguageModel": "lm.model",
    "Scorer": "scoring.scorer",
    "Live": "adaptation.live",
}

if TYPE_CHECKING:  # editors and mypy see the real signatures, and no other names
    from clustlm.adaptation.live import Live as Live
    from clustlm.api import (
        adapt as adapt,
        add_words as add_words,
        cluster as cluster,
        export as export,
        fill as fill,
        load as load,
        read as read,
        save as save,
        similarity as similarity,
        train as train,
    )
    from clustlm.clustering.exchange.criteria import Criterion as Criterion
    from clustlm.core.classes import Clustering as Clustering, Partition as Partition
    from clustlm.core.corpus import Corpus as Corpus
    from clustlm.core.errors import ClustlmError as ClustlmError
    from clustlm.core.findings import Findings as Findings
    from clustlm.core.vocabulary import Vocabulary as Vocabulary
    from clustlm.evaluation.intervals import compare as compare
    from clustlm.evaluation.recognition.rescoring import rescore as rescore
    from clustlm.evaluation.recognition.rover import rover as rover
    from clustlm.evaluation.recognition.wer import word_errors as word_errors
    from clustlm.evaluation.recognition.written import as_written as as_written
    from clustlm.formats.nbest.files import read_nbest as read_nbest, write_nbest as write_nbest
    from clustlm.lm.model import LanguageModel as LanguageModel
    from clustlm.scoring.scorer import Scorer as Scorer
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'clustlm' has no attribute {name!r}")
        return getattr(importlib.import_module(f"clustlm.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
