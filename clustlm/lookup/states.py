"""How much of the history an n-gram model must remember."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def kind_of(value: Any) -> str | None:
    """The name under which a value is saved. A user's subclass has none, for it may score anew."""
    return vars(type(value)).get("saved_kind") or getattr(value, "__dict__", {}).get("saved_kind")


def reach_of(model: Any) -> int:
    """How many words back an n-gram model reads."""
    return max((feature.distance for feature in model.features), default=0)


def is_plain(model: Any) -> bool:
    """Whether level l reads the word l back, or at every level its class in one partition."""
    return all(
        feature.distance == distance and feature.partition is model.features[0].partition
        for distance, feature in enumerate(model.features, start=1)
    )


def contexts_to_keep(model: Any) -> list[Any]:
    """For each level from 1 of a plain model, the sorted keys of the histories that can matter.

    A history matters if it is a context, or if more words can make it one. In a model that was
    counted, the second kind are contexts too. After pruning they may not be, and are added here.
    """
    levels = model.chain.levels[1:] if is_plain(model) else []
    tables = [level.contexts for level in levels]
    if not tables or (kind_of(model) == "ngram" and kind_of(model.chain) == "chain"):
        return tables
    tables = [np.asarray(table.cpu() if hasattr(table, "cpu") else table) for table in tables]
    while _add_missing(tables, levels[0].num_symbols):
        pass
    return tables


def _add_missing(tables: list[NDArray], size: int) -> bool:
    """Complete the first level that lacks a beginning of the next level's contexts, if one does."""
    beginnings = np.zeros(len(tables[0]), np.int64)  # of each context without its newest symbol
    for depth in range(1, len(tables)):
        shorter = tables[depth - 1]
        parents, oldest = np.divmod(tables[depth], size)
        keys = beginnings[parents] * size + oldest
        beginnings = np.searchsorted(shorter, keys)
        if len(keys) and (shorter.take(beginnings, mode="clip") != keys).any():
            tables[depth - 1] = np.union1d(shorter, keys)
            tables[depth] = np.searchsorted(tables[depth - 1], shorter)[parents] * size + oldest
            return True
    return False
