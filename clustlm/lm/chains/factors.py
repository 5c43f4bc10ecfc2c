"""Factors: maps from word to symbol, which a context reads as it reads classes.

Each becomes a `Partition`, so a saved model holds it as a table and needs none of the user's code.
"""

from collections.abc import Collection, Mapping
from typing import Any

from clustlm.clustering.starts import symbols_of
from clustlm.core import Clustering, ClustlmError, Partition, Vocabulary
from clustlm.core.errors import warn_once
from clustlm.core.words.traits import shape
from clustlm.methods.models import SPELLING_FACTORS


def factor_tables(
    given: Mapping[str, Any], used: Collection[str], vocabulary: Vocabulary
) -> dict[str, Partition]:
    """The table of each `used` factor that is one of the user's, or is made from spelling."""
    for name in given:
        if name not in (*used, "tag"):
            warn_once(f"lm.factors.{name} has no effect. Use it in a context or path: {name}@1.")
    maps = {name: _from_spelling(name) for name in SPELLING_FACTORS} | dict(given)
    return {name: _table(maps[name], vocabulary, name) for name in maps if name in used}


def _from_spelling(name: str) -> Any:
    return shape if name == "shape" else lambda word: word[-int(name[-1]) :].lower()


def _table(given: Any, vocabulary: Vocabulary, name: str) -> Partition:
    if isinstance(given, Clustering | Partition):
        classes = given.partition if isinstance(given, Clustering) else given
        return Clustering.of(classes).partition.on(vocabulary)
    if not (isinstance(given, Mapping) or callable(given)):
        raise ClustlmError(f"lm.factors.{name} made {given!r:.40}. Return a dict or a function.")
    return Partition.from_labels(vocabulary, symbols_of(given, vocabulary, f"lm.factors.{name}"))
