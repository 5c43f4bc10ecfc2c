"""Trying a user's model on two short sentences, before its figures are trusted."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Corpus, Vocabulary
from clustlm.core.errors import log
from clustlm.scoring.windows import adapts

TOLERANCE = 0.02
"""How far a probability may be off, as a share. A network in half precision needs this much."""
_TEXT = (1, 2, 3, BOUNDARY, 1, 2, 4, 5, BOUNDARY)
_SECOND = _TEXT.index(BOUNDARY) + 1
_PASSED = "_has_passed_checks"


def is_users(cls: type) -> bool:
    """Whether a class comes from outside clustlm."""
    return not cls.__module__.startswith("clustlm.")


def check_model(model: Any) -> None:
    """Refuse a user's model that does not sum to 1, or that looks ahead. Each is tried once."""
    if not is_users(type(model)) or _PASSED in vars(model):
        return
    name = type(model).__name__
    if not isinstance(vocabulary := getattr(model, "vocabulary", None), Vocabulary):
        raise ClustlmError(f"{name} has no Vocabulary. Set self.vocabulary in its __init__.")
    text = _document(vocabulary, [*_TEXT])
    probs, rows = _probs(model, text), _rows(model, text)
    sums = _first_words(model).sum() if rows is None else rows.sum(1)
    if not abs((worst := float(sums.flatten()[(sums - 1).abs().argmax()])) - 1) <= TOLERANCE:
        raise ClustlmError(
            f"{name}'s probabilities of the next word sum to {worst:.4g}, not to 1, so its "
            "perplexity would be wrong. Normalise them over all of vocabulary.words."
        )
    if rows is not None and _differ(probs, rows.gather(1, text.tokens.long()[:, None])[:, 0]):
        raise ClustlmError(
            f"{name}.log_probs and {name}.distributions disagree. The first must give the natural "
            "logarithm of what the second gives the token at the same position."
        )
    for cut in (1, _SECOND + 1):
        later = _document(vocabulary, [*_TEXT[:cut], *(word and word + 1 for word in _TEXT[cut:])])
        has_peeked = rows is not None and _differ(rows[: cut + 1], _rows(model, later)[: cut + 1])
        if has_peeked or _differ(probs[:cut], _probs(model, later)[:cut]):
            raise ClustlmError(
                f"{name} looks ahead: its prediction at a position changes with the token there or "
                "a later one. Let it read only earlier tokens, and keep nothing between calls."
            )
    alone = replace(text, document_offsets=text.sentence_offsets)
    if not adapts(model) and _differ(probs, _probs(model, alone)):
        log.warning(
            f"{name} reads earlier sentences of the document, but would get none in rescoring or "
            "decoding. Set `adapts = True` in its class."
        )
    vars(model)[_PASSED] = True


def _document(vocabulary: Vocabulary, ranks: list[int]) -> Corpus:
    """One document of the words of these ranks. In a tiny vocabulary the ranks wrap around."""
    ids = [rank and 1 + (rank - 1) % (len(vocabulary) - 1) for rank in ranks]
    tokens = torch.tensor(ids, dtype=torch.int32, device=vocabulary.device)
    return Corpus(vocabulary, tokens, torch.tensor([0, len(ids)], device=vocabulary.device))


def _probs(model: Any, text: Corpus) -> Tensor:
    """The probability (N,) of each token."""
    return _tensor(model.log_probs(text), (len(text),), model, model.log_probs).exp()


def _rows(model: Any, text: Corpus) -> Any:
    """The distribution (N, V) at each position, or None if the user has left that method empty."""
    try:
        found = model.distributions(text, torch.arange(len(text), device=text.device))
    except NotImplementedError:
        return None
    shape = (len(text), len(text.vocabulary))
    return None if found is None else _tensor(found, shape, model, model.distributions)


def _first_words(model: Any) -> Tensor:
    """The probability (V,) with which each word starts a document, from `log_probs` alone."""
    words = torch.arange(len(model.vocabulary), device=model.vocabulary.device)
    tokens = torch.stack([words, words * 0], dim=1).flatten()[1:].int()
    starts = (2 * words - 1).clamp(min=0)
    offsets = torch.cat([starts, starts.new_full((1,), len(tokens))])
    return _probs(model, Corpus(model.vocabulary, tokens, offsets))[starts]


def _tensor(found: Any, shape: tuple[int, ...], model: Any, method: Callable[..., Any]) -> Tensor:
    name = f"{type(model).__name__}.{method.__name__}"
    if not (isinstance(found, Tensor) and found.shape == shape):
        given = f"the shape {(*found.shape,)}" if isinstance(found, Tensor) else f"{found!r:.40}"
        raise ClustlmError(f"{name} returned {given}. Return a tensor of the shape {shape}.")
    if found.isnan().any():
        raise ClustlmError(f"{name} returned NaN. Look for 0 / 0, or the log of a negative number.")
    return found.detach().double()


def _differ(one: Tensor, other: Tensor) -> bool:
    return not torch.allclose(one, other, rtol=TOLERANCE, atol=1e-9)
