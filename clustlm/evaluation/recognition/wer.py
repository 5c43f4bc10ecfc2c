"""Word errors as NIST's sclite counts them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core.device import CPU
from clustlm.core.errors import ClustlmError
from clustlm.evaluation.recognition.alignment import UNREACHABLE, batches, next_row
from clustlm.evaluation.recognition.transcripts import (
    CLOSE,
    FIRST_WORD,
    NOTHING,
    OPEN,
    OR,
    Comparison,
    Speller,
    are_unspaced,
    padded,
    with_ids_of,
)
from clustlm.methods.evaluations import Scoring

SUBSTITUTION, INSERTION, DELETION, SKIP = 4000, 3000, 3000, 1
"""sclite's costs, in thousandths. SKIP is that of passing an `@`."""
_BITS = 21
_WORD, _SUBSTITUTED, _DELETED = (1 << _BITS * i for i in range(3))
"""Each cell packs three counts of its best path into one integer, so no backtrace is needed.

They are the reference words, the substitutions and the deletions.
"""


@dataclass(frozen=True, eq=False)
class WordErrors:
    """The errors of each of U hypotheses."""

    counts: Tensor
    """(U, 4) int64: reference words, substitutions, deletions and insertions."""

    def __repr__(self) -> str:
        return "WordErrors({:,} words: {:,} sub, {:,} del, {:,} ins)".format(*self.totals)

    @property
    def words(self) -> Tensor:
        """(U,): the length of the reference, which with alternations depends on the hypothesis."""
        return self.counts[:, 0]

    @property
    def errors(self) -> Tensor:
        """(U,): all three kinds together."""
        return self.counts[:, 1:].sum(1)

    @property
    def totals(self) -> list[int]:
        """The four counts, summed over the hypotheses."""
        return self.counts.sum(0).tolist()

    @property
    def wer(self) -> float:
        """Errors per 100 reference words. If all references are empty, the divisor is one word."""
        words, *errors = self.totals
        return 100 * sum(errors) / max(words, 1)


def word_errors(
    references: Mapping[str, str],
    hypotheses: Mapping[str, str],
    *,
    fold_case: str = Scoring.fold_case,
    unit: str = Scoring.unit,
    normalize: bool = Scoring.normalize,
) -> WordErrors:
    """Count the errors of each utterance, in the order of `references`.

    Both arguments map utterance ids to texts, and must have the same ids. The keywords are the
    keys of `evaluation=nbest`, so `unit="characters"` gives the character error rate.
    """
    references = with_ids_of(references, hypotheses)
    if unmatched := sorted(references.keys() ^ hypotheses.keys()):
        raise ClustlmError(
            f"{len(unmatched):,} utterance(s), such as {unmatched[0]}, have only a reference or "
            "only a hypothesis. Give both, or leave them out."
        )
    texts = [hypotheses[name] for name in references]
    return count_errors(
        list(references.values()), texts, fold_case=fold_case, unit=unit, normalize=normalize
    )


def count_errors(
    references: Sequence[str],
    hypotheses: Sequence[str],
    *,
    device: torch.device = CPU,
    **keys: Any,
) -> WordErrors:
    """The errors of each hypothesis against the reference in the same place.

    The `keys` are the fields of a `Comparison`.
    """
    comparison = Comparison(**keys)
    keeps_ascii = comparison.unit == "characters" and are_unspaced(dict.fromkeys(references))
    speller = Speller(comparison, keeps_ascii=keeps_ascii)
    parsed = {text: speller.reference(text) for text in dict.fromkeys(references)}
    said = [parsed[text] for text in references]
    heard = [speller.hypothesis(text) for text in hypotheses]
    lengths = [max(len(a), len(b)) + 1 for a, b in zip(said, heard, strict=True)]
    counts = torch.zeros(len(said), 4, dtype=torch.long, device=device)
    for batch in batches(lengths, lengths, device):
        symbols, _ = padded([said[i] for i in batch], device)
        counts[batch] = _align(symbols, *padded([heard[i] for i in batch], device))
    return WordErrors(counts)


def _align(references: Tensor, hypotheses: Tensor, lengths: Tensor) -> Tensor:
    """The counts (B, 4) for `references` (B, R) and `hypotheses` (B, J) of `lengths` (B,).

    A row is (2, B, J + 1): the cost of each cell, and the packed counts of its path.
    """
    columns = torch.arange(hypotheses.shape[1] + 1, device=lengths.device)
    row = torch.stack([columns * INSERTION, columns * 0])[:, None].repeat(1, len(lengths), 1)
    # Inside an alternation, `before` is the row at its start, and `best` is the cheapest result of
    # its alternatives so far.
    before, best = row, row
    has_marks = ((references >= OPEN) & (references <= CLOSE)).any(0).tolist()
    for symbol, marked in zip(references.T[:, :, None], has_marks, strict=True):
        if marked:
            before = torch.where(symbol == OPEN, row, before)
            best = torch.where(symbol == OPEN, UNREACHABLE, best)
            best = torch.where(((symbol == OR) | (symbol == CLOSE)) & (row[0] < best[0]), row, best)
            row = torch.where(symbol == OR, before, torch.where(symbol == CLOSE, best, row))
        consumed = (symbol >= FIRST_WORD) | (symbol == NOTHING)
        row = torch.where(consumed, _consume(row, symbol, hypotheses, columns), row)
    packed = row[1].gather(1, lengths[:, None])[:, 0]
    words, substituted, deleted = ((packed >> _BITS * i) % (1 << _BITS) for i in range(3))
    return torch.stack([words, substituted, deleted, lengths - words + deleted], dim=1)


def _consume(row: Tensor, symbol: Tensor, hypotheses: Tensor, columns: Tensor) -> Tensor:
    """The row after a reference word or an `@`, `symbol` (B, 1)."""
    costs, counts = row
    differs, is_word = (hypotheses != symbol).long(), symbol >= FIRST_WORD
    deletion = torch.where(is_word, DELETION, SKIP)
    costs, paired, inserted = next_row(costs, differs * SUBSTITUTION, deletion, INSERTION)
    if_paired = pad(counts[:, :-1] + differs * _SUBSTITUTED + _WORD, (1, 0))
    counts = torch.where(paired, if_paired, counts + is_word * (_WORD + _DELETED))
    run_start = torch.where(inserted, 0, columns).cummax(1).values
    return torch.stack([costs, counts.gather(1, run_start)])
