"""How much of the history an n-gram model must remember."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def kind_of(value: Any) -> str | None:
    """The name under which a value is saved.

    A user's subclass gets None, because it may override scoring and so must not use the kernels.
    """
    return vars(type(value)).get("saved_kind") or getattr(value, "__dict__", {}).get("saved_kind")


def reach_of(model: Any) -> int:
    """How many words back an n-gram model reads."""
    return max((feature.distance for feature in model.features), default=0)


def is_plain(model: Any) -> bool:
    """Whether each level l reads the word l back, or each reads that word's class.

    In the second case, all levels must use the same partition.
    """
    return all(
        feature.distance == distance and feature.partition is model.features[0].partition
        for distance, feature in enumerate(model.features, start=1)
    )


def contexts_to_keep(model: Any) -> list[Any]:
    """For each level from 1 of a plain model, the sorted keys of the histories that can matter.

    A history matters if it is a context, or if further words can extend it into one. In a model
    estimated from counts, every such prefix of a context is itself a context. After pruning some
    may be missing, and they are added here.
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
    """Add the missing prefixes of longer contexts to the first level that lacks any.

    Returns whether it added any.
    """
    # For each context, the index of its prefix: the context without its newest symbol.
    beginnings = np.zeros(len(tables[0]), np.int64)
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
