"""Shallow fusion in the `generate` of Hugging Face's transformers."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, UNKNOWN, ClustlmError
from clustlm.core.errors import optional, warn_once
from clustlm.lm.model import ARPA_ZERO, LanguageModel
from clustlm.lm.new_words.slots import as_trained
from clustlm.scoring.scorer import Scorer
from clustlm.scoring.states import States
from clustlm.text.words.subwords import WHISPER_START, written_piece

_transformers = optional("transformers", "transformers")
ENDS_OF_TURNS = (
    "<end_of_turn>",
    "<|im_end|>",
    "<|eot_id|>",
    "<|eom_id|>",
    "<|end|>",
    "<|endoftext|>",
)


class LogitsProcessor(_transformers.LogitsProcessor):  # type: ignore[name-defined]
    """Adds `weight` times ln P(piece | the pieces so far) to the score of every next piece.

    `model` is a model or a `Scorer`, and must be trained on the pieces of `tokenizer`. It may have
    slots. Every token on which generation stops is scored as `</s>`: the tokenizer's end token, the
    usual ends of a chat's turn, and `eos_token_id`, which is that of the `generation_config`. The
    other special tokens, such as padding, are left out of the history.

    Those special tokens and the pieces that the model lacks split the probability of `<unk>`
    evenly. If `<unk>` was not trained, its probability is that of a single unseen word, so each of
    them gets all of it.
    """

    def __init__(
        self,
        model: Any,
        tokenizer: Any,
        weight: float,
        eos_token_id: int | Sequence[int] | None = None,
    ) -> None:
        model = as_trained(model) if isinstance(model, LanguageModel) else model
        self.scorer = model if isinstance(model, Scorer) else Scorer(model)
        self.weight, vocabulary = weight, self.scorer.vocabulary
        self.feed, self.reset = self.scorer.feed, self.scorer.reset
        numbers = tokenizer.get_vocab()
        pieces = {number: written_piece(piece) for piece, number in numbers.items()}
        # A padded output layer can have more ids than the tokenizer. One extra entry at the end
        # maps all of those to `<unk>`.
        ids = vocabulary.encode(pieces.get(i, UNKNOWN) for i in range(max(pieces) + 2))
        counts = vocabulary.counts
        covered = counts[ids[ids != BOUNDARY].unique()].sum() / counts[1:].sum()
        if float(covered) < 0.95:
            raise ClustlmError(
                f"Only {float(covered):.0%} of the model's training text is in this tokenizer's "
                "pieces. Train it with data.tokenizer, or with clustlm.read(..., tokenizer=...)."
            )
        end = tokenizer.sep_token_id if tokenizer.eos_token_id is None else tokenizer.eos_token_id
        added = getattr(tokenizer, "added_tokens_decoder", {})
        marked = {*tokenizer.all_special_ids, *(n for n, token in added.items() if token.special)}
        specials = [*marked - {tokenizer.unk_token_id, None}]
        given = [eos_token_id] if isinstance(eos_token_id, int) else [*(eos_token_id or ())]
        if not all(0 <= number < len(ids) - 1 for number in given):
            raise ClustlmError(f"The tokenizer has no token {eos_token_id}. Check eos_token_id.")
        ends = [*{end, *given, *({*map(numbers.get, ENDS_OF_TURNS)} & marked)} - {None}]
        # Whisper's timestamps follow its other tokens, whether or not the tokenizer lists them.
        self._first_time = numbers.get("<|notimestamps|>", 1 << 40) + 1
        self._skipped = torch.arange(len(ids), device=ids.device) >= self._first_time
        self._skipped[specials], ids[specials] = True, vocabulary.unknown
        self._ids, self._history = ids, ids.clone()
        self._skipped[ends], self._ids[ends], self._history[ends] = False, BOUNDARY, BOUNDARY
        # This token clears the history, so the model ignores any prompt before it.
        if (start := numbers.get(WHISPER_START)) is not None:
            self._skipped[start], self._history[start] = False, BOUNDARY
            self._check_first_pieces()
        self._last: tuple[Tensor, States] | None = None

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        """New `scores` (B, pieces) for the hypotheses `input_ids` (B, L)."""
        device, last, vocabulary = self._ids.device, len(self._ids) - 1, self.scorer.vocabulary
        if input_ids.numel() and int(input_ids.min()) < 0:
            raise ClustlmError("input_ids holds a negative id. Give the tokenizer's own ids.")
        states = self._states(input_ids.to(device).clamp(max=last))
        log_probs = self.scorer.next(states, dtype=torch.promote_types(scores.dtype, torch.float32))
        heard = scores[:, : self._first_time]
        columns = self._ids[torch.arange(heard.shape[1], device=device).clamp(max=last)]
        if vocabulary.trains_unknown:
            log_probs[:, vocabulary.unknown] -= (columns == vocabulary.unknown).sum().log()
        # In float32 an ARPA file's "zero" is -inf, which a weight of 0 would turn into NaN.
        added = (
            log_probs.clamp_(min=ARPA_ZERO).mul_(self.weight).gather(1, columns.expand_as(heard))
        )
        fused = heard + added.to(scores)
        # The model cannot score timestamps. Shift their scores by as much as the best piece's score
        # changed, so that their odds against the best piece stay the same.
        change = (fused.amax(1, keepdim=True) - heard.amax(1, keepdim=True)).nan_to_num()
        return torch.cat([fused, scores[:, self._first_time :] + change], dim=1)

    def _check_first_pieces(self) -> None:
        first = int(self.scorer.next(self.scorer.start())[0, 1:].argmax()) + 1
        if (piece := self.scorer.vocabulary.words[first])[0] not in "Ġ<":
            warn_once(
                f"Whisper puts a space before a sentence, but this model's start as {piece!r} "
                "does. Train it again from raw text, with Whisper's tokenizer."
            )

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
        each = torch.arange(len(rows), device=rows.device)
        for pieces in rows.T[done:]:
            both = States.cat([self.scorer.move(states, self._history[pieces]), states])
            states = both[each + len(rows) * self._skipped[pieces]]
        self._last = rows, states
        return states
