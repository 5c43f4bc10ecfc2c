"""Shallow fusion in the `generate` of Hugging Face's transformers."""

from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, UNKNOWN, ClustlmError
from clustlm.core.errors import optional
from clustlm.scoring.scorer import Scorer
from clustlm.scoring.states import States
from clustlm.text.words.subwords import written_piece

_transformers = optional("transformers", "transformers")


class LogitsProcessor(_transformers.LogitsProcessor):  # type: ignore[name-defined]
    """Adds `weight` times ln P(piece | the pieces so far) to the score of every next piece.

    `model`, or a `Scorer` of it, must be trained on the pieces of `tokenizer`. The tokenizer's end
    token is `</s>`. Its other special tokens, such as padding, stay out of the history. They and
    the pieces that the model lacks each get the probability of `<unk>`.
    """

    def __init__(self, model: Any, tokenizer: Any, weight: float) -> None:
        self.scorer = model if isinstance(model, Scorer) else Scorer(model)
        self.weight, vocabulary = weight, self.scorer.vocabulary
        pieces = {number: written_piece(piece) for piece, number in tokenizer.get_vocab().items()}
        # A padded output layer can have more ids than the tokenizer. One extra entry at the end
        # maps all of those to `<unk>`.
        ids = [
            vocabulary.index.get(pieces.get(i, UNKNOWN), vocabulary.unknown)
            for i in range(max(pieces) + 2)
        ]
        covered = (
            vocabulary.counts[sorted(set(ids) - {BOUNDARY})].sum() / vocabulary.counts[1:].sum()
        )
        if float(covered) < 0.95:
            raise ClustlmError(
                f"Only {float(covered):.0%} of the model's training text is in this tokenizer's "
                "pieces. Train it with data.tokenizer, or with clustlm.read(..., tokenizer=...)."
            )
        end = tokenizer.sep_token_id if tokenizer.eos_token_id is None else tokenizer.eos_token_id
        skipped = [False] * len(ids)
        for special in set(tokenizer.all_special_ids) - {tokenizer.unk_token_id} | {end} - {None}:
            ids[special] = BOUNDARY if special == end else vocabulary.unknown
            skipped[special] = special != end
        self._ids = torch.tensor(ids, device=vocabulary.device)
        self._skipped = torch.tensor(skipped, device=vocabulary.device)
        self._last: tuple[Tensor, States] | None = None

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        """New `scores` (B, pieces) for the hypotheses `input_ids` (B, L)."""
        device, last = self._ids.device, len(self._ids) - 1
        if input_ids.numel() and int(input_ids.min()) < 0:
            raise ClustlmError("input_ids holds a negative id. Give the tokenizer's own ids.")
        states = self._states(input_ids.to(device).clamp(max=last))
        columns = self._ids[torch.arange(scores.shape[1], device=device).clamp(max=last)]
        return scores + self.weight * self.scorer.next(states)[:, columns].to(scores)

    def _states(self, rows: Tensor) -> States:
        """The states after the hypotheses `rows` (B, L).

        `generate` does not say how it reordered the beams, so each row's prefix is looked up among
        the rows of the last call. If any is missing, all rows are replayed from the start.
        """
        states, done = self.scorer.start(len(rows)), 0
        if self._last and self._last[0].shape[1] == rows.shape[1] - 1:
            is_parent, parents = (rows[:, None, :-1] == self._last[0]).all(2).int().max(1)
            if bool(is_parent.all()):
                states, done = self._last[1][parents], rows.shape[1] - 1
        own = torch.arange(len(rows), device=rows.device)
        for pieces in rows.T[done:]:
            both = States.cat([self.scorer.move(states, self._ids[pieces]), states])
            states = both[own + len(rows) * self._skipped[pieces]]
        self._last = rows, states
        return states
