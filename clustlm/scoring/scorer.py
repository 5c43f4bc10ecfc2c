"""Any model as a batched state machine on tensors."""

import math
import numbers
from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Corpus
from clustlm.data.sentences import Sentences
from clustlm.methods.models import MAX_ORDER
from clustlm.scoring.lines import corpus_by_line
from clustlm.scoring.states import Batch, States
from clustlm.scoring.windows import reach

CACHED_NUMBERS = 1 << 18
"""On the CPU, `next` makes this many scores at a time, so that they stay in the cache."""


class Scorer:
    """Scores the next word of many hypotheses at once, on the model's device.

    Word ids are those of `vocabulary`. Id 0 is `</s>`, which leads to the start of a new sentence.
    An adaptive model adapts to the text given to `feed`, and not to the hypotheses being scored.
    """

    def __init__(self, model: Any) -> None:
        if not hasattr(model, "state_machine"):
            raise ClustlmError(f"{model!r:.40} is not a model. Give the result of train or load.")
        self.model, self.vocabulary = model, model.vocabulary
        self._machine = model.state_machine(self._adapts_to)
        self.reset()

    def __repr__(self) -> str:
        return f"Scorer({self.model})"

    @property
    def order(self) -> int:
        """One more than the number of words that the model reads, or 64 if that has no limit."""
        return int(min(reach(self.model) + 1, MAX_ORDER))

    def start(self, batch: int = 1, *, context: bool = True) -> States:
        """The states at the start of `batch` sentences.

        With `context=False` the history is empty, without even `<s>`.
        """
        if not isinstance(batch, numbers.Integral) or batch < 1:
            raise ClustlmError(
                f"A batch of {batch!r:.40} hypotheses is not possible. Give 1 or more."
            )
        states = States(self.model, self._machine.null)
        return (self.move(states, [BOUNDARY]) if context else states)[[0] * batch]

    def step(self, states: States, word_ids: Any) -> tuple[Tensor, States]:
        """ln P(word | state) (B,) float64 for one word each, and the states after those words.

        Checking ids that are on a GPU would make the host wait. So there, an id that is out of
        range scores NaN.
        """
        batch, (words, is_bad) = self._batch(states), self._words(word_ids, len(states))
        probs, moved = self._machine.step(batch, words)
        scores = probs.log() if is_bad is None else probs.log().masked_fill_(is_bad, math.nan)
        return scores, States(self.model, moved)

    def move(self, states: States, word_ids: Any) -> States:
        """The states after the words, without scores. Use it if `next` gave the scores already."""
        moved = self._machine.move(self._batch(states), self._words(word_ids, len(states))[0])
        return States(self.model, moved)

    def next(
        self, states: States, *, dtype: torch.dtype | None = None, out: Tensor | None = None
    ) -> Tensor:
        """ln P of every next word, (B, V), in `dtype`: by default that of `out`, or else float64.

        The result is written to `out`, if that is given. float32 is about twice as fast.
        """
        batch, device = self._batch(states), self.vocabulary.device
        dtype, shape = (
            dtype or getattr(out, "dtype", torch.float64),
            (len(states), len(self.vocabulary)),
        )
        if not (isinstance(dtype, torch.dtype) and dtype.is_floating_point):
            raise ClustlmError(f"{dtype!r:.40} cannot hold scores. Give torch.float32 or float64.")
        out = torch.empty(shape, dtype=dtype, device=device) if out is None else out
        if not isinstance(out, Tensor) or (out.shape, out.dtype, out.device) != (
            shape,
            dtype,
            device,
        ):
            raise ClustlmError(f"out must be a tensor {shape} of {dtype} on {device}. Give one.")
        # Half precision would round most probabilities to 0, so only their logs may have it.
        working = torch.promote_types(dtype, torch.float32)
        fill = self._machine.filler(batch, 1.0, working)
        size = max(1, CACHED_NUMBERS // shape[1]) if device.type == "cpu" else shape[0]
        is_direct = dtype == working and out.is_contiguous()
        for start in range(0, shape[0], size):
            rows = slice(start, start + size)
            block = out[rows] if is_direct else out.new_empty(out[rows].shape, dtype=working)
            factor = fill(rows, block)
            (block if factor is None else block.mul_(factor)).log_()
            if not is_direct:
                out[rows] = block
        return out

    def feed(self, sentences: Sentences) -> None:
        """Add finished sentences to the document that an adaptive model adapts to.

        States that were made earlier remain valid.
        """
        new = corpus_by_line(sentences, self.vocabulary)[0].tokens
        self._hold(torch.cat([self.document.tokens[:-1], new]))

    def reset(self) -> None:
        """Start a new document."""
        self._hold(self.vocabulary.encode([]).int())

    def _hold(self, tokens: Tensor) -> None:
        """Keep the document with an empty sentence after it, so that it is never empty."""
        tokens = torch.cat([tokens, tokens.new_full((1,), BOUNDARY)])
        offsets = torch.tensor([0, len(tokens)], device=tokens.device)
        self.document = Corpus(self.vocabulary, tokens, offsets)

    def _adapts_to(self) -> Corpus | None:
        """The document to adapt to, or None to leave the model with its own adaptation text.

        A model that was `given` a text keeps that text until `feed` adds a sentence.
        """
        is_given = len(self.document) == 1 and getattr(self.model, "text", None) is not None
        return None if is_given else self.document

    def _batch(self, states: States) -> Batch:
        if not isinstance(states, States) or states._model is not self.model:
            raise ClustlmError("These are not states of this model. Get them from its own scorer.")
        if not len(states):
            raise ClustlmError("The batch of states is empty. Give one hypothesis or more.")
        return states._parts

    def _words(self, word_ids: Any, size: int) -> tuple[Tensor, Tensor | None]:
        """The ids on the model's device, and a mask of the bad ones if they were not checked."""
        try:
            words = torch.as_tensor(word_ids)
        except (TypeError, ValueError, RuntimeError) as error:
            message = f"{word_ids!r:.40} are not word ids. Get them from vocabulary.encode(words)."
            raise ClustlmError(message) from error
        if words.shape != (size,) or words.is_floating_point() or words.dtype == torch.bool:
            raise ClustlmError(
                f"{size} states need {size} integer word ids, not {tuple(words.shape)} of "
                f"{words.dtype}. Give one id for each state."
            )
        words, device = words.long(), self.vocabulary.device
        is_bad = (words < 0) | (words >= len(self.vocabulary))
        if words.device == device and device.type != "cpu":
            return words.masked_fill(is_bad, self.vocabulary.unknown), is_bad
        if bool(is_bad.any()):
            raise ClustlmError(
                f"A word id is out of range. This model's run from 0 to {len(self.vocabulary) - 1}."
            )
        return words.to(device), None
