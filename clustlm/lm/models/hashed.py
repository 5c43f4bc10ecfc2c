"""An n-gram model in KenLM's probing hash tables.

The tables hold only the hashes of the n-grams, so those can be looked up but not listed. The
tables and the look-up stay on the CPU, whatever the model's device.
"""

from collections.abc import Iterator
from dataclasses import field
from typing import NoReturn

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.compiled.parts import HashedPart
from clustlm.core import ABSENT, ClustlmError, Corpus, rows_in_budget, saved
from clustlm.core.values import ON_HOST, once_for_each
from clustlm.lm.model import Model

_tables_of = once_for_each(HashedPart)


@saved("hashed_ngram")
class HashedNGram(Model):
    """A back-off model, with the probabilities that KenLM gives."""

    start_id: int
    data: Tensor = field(metadata=ON_HOST)
    """uint8: the file, up to its list of words."""
    tables: Tensor = field(metadata=ON_HOST)
    """(order, 3) int64: each table's start in `data`, its number of slots, and a slot's size."""
    ids: Tensor = field(metadata=ON_HOST)
    """(V,) int64: KenLM's id of each word."""

    @property
    def words_read(self) -> float:  # type: ignore[override]
        return HashedPart.width_of(self)

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return self.probs_at(self.locate(corpus), corpus.tokens.clamp(min=0)).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.distributions_at(self.locate(corpus, positions))

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F)."""
        distinct, index = self.locate(corpus, positions).unique(dim=0, return_inverse=True)
        columns = values.double().cpu().numpy()
        sums, base = np.empty((len(distinct), values.shape[1])), self._unigrams() @ columns
        for rows, weights, words, excess in self._excesses(distinct):
            sums[rows] = weights[:, None] * base + excess @ columns[words]
        return torch.from_numpy(sums).to(values.device)[index]

    def locate(self, corpus: Corpus, positions: Tensor | None = None) -> Tensor:
        """The history (B, W) of each position (default: all)."""
        backs = range(1, HashedPart.width_of(self) + 1)
        return torch.stack([corpus.history(back, positions) for back in backs], dim=1)

    def locate_after(self, histories: Tensor) -> Tensor:
        """The histories themselves."""
        return histories

    def probs_at(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        probs = _tables_of(self).probs(self._checked(histories), self._checked(words))
        return torch.from_numpy(probs).to(words.device)

    probs_after = probs_at

    def distributions_at(self, histories: Tensor) -> Tensor:
        """P(. | history), (B, V)."""
        probs, unigrams = np.empty((len(histories), len(self.vocabulary))), self._unigrams()
        for rows, weights, words, excess in self._excesses(histories):
            probs[rows] = weights[:, None] * unigrams
            probs[rows[:, None], words] += excess
        return torch.from_numpy(probs.clip(min=0)).to(histories.device)

    def word_ngrams(self, word_of: Tensor) -> NoReturn:
        """Raise an error, because n-grams cannot be recovered from their hashes."""
        raise ClustlmError(
            "A probing file of KenLM holds only the hashes of its n-grams, so it cannot be written "
            "as ARPA or pruned. Use its ARPA file, or one from `build_binary trie`."
        )

    def _excesses(self, histories: Tensor) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray]]:
        """The distributions after `histories` in sparse form, grouped by the history's last word.

        Each group gives its rows (R,), the product of each row's back-off weights (R,), the words
        listed after the last word (S,), and an excess (R, S). P(w | h) is that product times the
        unigram P(w), plus the excess if w is one of those words.
        """
        tables, table = _tables_of(self), self._checked(histories)
        order = table[:, 0].argsort()
        lasts, starts = np.unique(table[order, 0], return_index=True)
        for last, rows in zip(lasts.tolist(), np.split(order, starts[1:]), strict=False):
            words = tables.successors(last, len(self.vocabulary) * (last != ABSENT))
            step = rows_in_budget(len(words) + 1, torch.device("cpu"))
            for some in np.split(rows, range(step, len(rows), step)):
                weights, excess = tables.excesses(table[some], words)
                yield some, weights, words, excess

    def _unigrams(self) -> NDArray:
        words = torch.arange(len(self.vocabulary))
        return self.probs_at(torch.full((len(words), 1), ABSENT), words).numpy()

    def _checked(self, ids: Tensor) -> NDArray:
        ids = ids.cpu()
        if ids.numel() and not ABSENT <= int(ids.min()) <= int(ids.max()) < len(self.vocabulary):
            raise ClustlmError(f"A word id is not this model's. Ids run up to {len(self.ids) - 1}.")
        return ids.int().contiguous().numpy()
