"""Any model as the `LM` of flashlight-text, which torchaudio's CTC decoder takes too.

Scores are log10, like those of flashlight's KenLM wrapper, so the same LM weight suits both.
"""

import math
import weakref
from collections import deque
from typing import Any

from clustlm.adapters.steppers import open_stepper
from clustlm.core.errors import ClustlmError, optional
from clustlm.core.spelling import BOUNDARY

_decoder = optional("flashlight.lib.text.decoder", "decoder")
_LMState = _decoder.LMState
_LOG10_E = 1 / math.log(10)
_FINISH = 1 << 40
"""Stands for `</s>` among the indices. No dictionary is this large."""
OPEN_SEARCHES = 8
"""flashlight does not signal the end of a search, so the states of this many searches are kept."""


class LM(_decoder.LM):  # type: ignore[name-defined]
    """A language model for flashlight's decoders.

    `model` is a model, a `Scorer` or a path. `dictionary` gives the decoder's word indices.

    flashlight compares states by their addresses. Like its KenLM wrapper, this class keeps one
    state for each sequence of words, so the decoder searches in the same way with either.
    """

    def __init__(self, model: Any, dictionary: Any) -> None:
        super().__init__()
        self._stepper = stepper = open_stepper(model)
        self._ids: Any = range(_FINISH)  # with no dictionary, the indices are the model's own
        if dictionary is not None:
            words = map(dictionary.get_entry, range(dictionary.index_size()))
            self._ids = dict(enumerate(stepper.index.get(word, stepper.unknown) for word in words))
        self.feed, self.reset = stepper.feed, stepper.reset
        # Each search maps a flashlight state to our own state and to the (next state, score)
        # already returned for each word index.
        self._searches: deque[dict[Any, tuple[Any, dict[int, Any]]]] = deque([{}], OPEN_SEARCHES)
        self._latest = self._searches[0]

    def start(self, start_with_nothing: bool) -> Any:
        """The state after `<s>`, or with no context."""
        state = _LMState()
        first = self._stepper.null if start_with_nothing else self._stepper.start
        self._latest = {state: (first, {})}
        self._searches.appendleft(self._latest)
        return state

    def score(self, state: Any, usr_token_idx: int) -> tuple[Any, float]:
        """The state after a word of the dictionary, and its log10 probability."""
        try:
            return self._latest[state][1][usr_token_idx]  # a beam asks again at every frame
        except KeyError:
            if usr_token_idx not in self._ids:
                raise ClustlmError(
                    f"Index {usr_token_idx} is not in the dictionary of {len(self._ids):,} words. "
                    "Give the LM and the decoder the same one."
                ) from None
            return self._answer(state, usr_token_idx, self._ids[usr_token_idx])

    def finish(self, state: Any) -> tuple[Any, float]:
        """The state after `</s>`, and its log10 probability."""
        return self._answer(state, _FINISH, BOUNDARY)

    def _answer(self, state: Any, index: int, word: int) -> tuple[Any, float]:
        for search in self._searches:
            if state in search:
                break
        else:
            raise ClustlmError(
                f"This state is not from one of this LM's last {OPEN_SEARCHES} searches. "
                "Give each decoder that runs at the same time an LM of its own."
            )
        ours, answers = search[state]
        if index not in answers:
            log_prob, _, moved = self._stepper.step(ours, word)
            answers[index] = (following := _LMState()), log_prob * _LOG10_E
            search[following] = moved, {}
        return answers[index]


def _hold_lm(search: Any) -> None:
    """Make a class of decoders keep the `LM` that each is given, for as long as the decoder lives.

    flashlight keeps only the C++ half of an LM. Python would free the rest, and the decoder would
    then fail, as soon as no variable named the LM.
    """
    make = search.__init__

    def init(self: Any, *arguments: Any, **named: Any) -> None:
        make(self, *arguments, **named)
        for lm in (*arguments, *named.values()):
            if isinstance(lm, LM):
                weakref.finalize(self, id, lm)

    init.__doc__, search.__init__ = make.__doc__, init


for _name in dir(_decoder):
    if _name.endswith("Decoder"):
        _hold_lm(getattr(_decoder, _name))
