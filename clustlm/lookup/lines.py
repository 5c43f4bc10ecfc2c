"""Two ways to divide lines of word ids into sentences."""

import numpy as np
from numpy.typing import NDArray

from clustlm.core.spelling import BOUNDARY, MARKER


def by_line(ids: NDArray) -> NDArray:
    """A sentence for each line, blank or not. Markers are left out."""
    return ids[ids != MARKER] if ids.min(initial=0) < 0 else ids


def by_sentence(ids: NDArray) -> NDArray:
    """Sentences as a run reads them: a marker also ends one, and empty ones are dropped."""
    is_word = ids > BOUNDARY
    return np.maximum(ids, BOUNDARY)[is_word | np.roll(is_word, 1)]
