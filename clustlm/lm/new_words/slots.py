"""Filling the slots of a trained model with phrases."""

import re
from itertools import chain

import torch
from torch import Tensor

from clustlm.core import END, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.errors import log
from clustlm.core.sparse import sum_by
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.rules import Draft, Rules
from clustlm.text.words.slots import Slot, slot_token

_LIKE_A_SLOT = re.compile(r"[$@#][^\W\d][\w:.-]*|\[\w+\]|<\w+>|CLASS[-_]*\d+")
_MOST_NAMED = 60


def fill_slots(model: LanguageModel, slots: dict[str, Slot], *, replace: bool) -> Expansions:
    """A model over plain words, in which each slot expands to one of its phrases.

    A phrase's weight is used as its count. A phrase without a weight keeps the count that it has,
    or gets a count of 1 if it is new. With `replace`, the given slots lose their other phrases.
    """
    inner = model.inner if isinstance(model, Expansions) else model
    tokens = [_token(name, slot.origin, inner, model) for name, slot in slots.items()]
    draft = Draft(model, nested=not all(token in inner.vocabulary.index for token in tokens))
    symbols = draft.inner.vocabulary.encode(tokens).cpu()
    if len(wrong := [t for t in tokens if t not in draft.inner.vocabulary.index]):
        raise ClustlmError(f"{wrong[0]} is a slot, unlike the others. Fill it in a separate call.")

    if replace:
        draft.empty(symbols)
    # An unfilled slot has a rule that expands it to its own token. Filling the slot drops that.
    old, slot_word = draft.rules, torch.full((len(draft.inner.vocabulary),), -2)
    slot_word[symbols] = torch.tensor([draft.index.get(token, -2) for token in tokens]).long()
    old = old.select(old.only_words != slot_word[old.symbols])
    draft.rules = combined(old, *_listed(draft, [*slots.values()], symbols))
    return draft.finish()


def _listed(draft: Draft, slots: list[Slot], symbols: Tensor) -> tuple[Rules, Tensor]:
    """A rule for each spoken form in the catalogue, and its even share (R,) of its phrase.

    Its count is that share of the phrase's weight, or NaN.
    """
    tokens = [draft.inner.vocabulary.words[symbol] for symbol in symbols.tolist()]
    forms = [
        draft.spoken(token, *entry)
        for token, slot in zip(tokens, slots, strict=True)
        for entry in zip(slot.phrases, slot.spoken, slot.weights, strict=True)
    ]
    sizes, each = (
        torch.tensor(n, dtype=torch.long)
        for n in ([len(s.phrases) for s in slots], [*map(len, forms)])
    )
    weights = torch.tensor([w for s in slots for w in s.weights], dtype=torch.float64)
    columns = symbols.repeat_interleave(sizes), weights / each, 1 / each.double()
    owners, counts, shares = (column.repeat_interleave(each) for column in columns)
    return draft.phrases([*chain.from_iterable(forms)], owners, counts), shares


def combined(old: Rules, given: Rules, shares: Tensor | None = None) -> Rules:
    """Merge the old and the given rules, so that each distinct rule appears once.

    A given weight replaces the old count. Several weights for one rule are added up. A new rule
    with no weight gets the count 1, or its share (R,) of its phrase.
    """
    both = old.joined(given)
    numbers, is_new = both.identities(), torch.arange(len(both.counts)) >= len(old.counts)
    is_stated = is_new & ~both.counts.isnan()
    lines, new_lines, weighted_lines = (
        sum_by(numbers, mask.double(), len(numbers))[numbers]
        for mask in (torch.ones_like(is_new), is_new, is_stated)
    )
    ones = 1 if shares is None else torch.cat([old.counts, shares])
    unweighted = both.counts.where(~is_new, ones * (lines == new_lines) / lines)
    counts = torch.where(weighted_lines > 0, both.counts.where(is_stated, 0), unweighted)
    return both._replace(counts=counts).merged()


def as_trained(model: LanguageModel) -> LanguageModel:
    """A model over plain words: any slots are filled with the phrases that training met."""
    return fill_slots(model, {}, replace=False) if model.vocabulary.seen_phrases else model


def _token(name: str, origin: str, inner: LanguageModel, model: LanguageModel) -> str:
    """The word of the model that a slot's name stands for."""
    vocabulary = inner.vocabulary
    trained = set(vocabulary.seen_phrases.slots if vocabulary.seen_phrases else ())
    for token in map(vocabulary.spelling.word, (slot_token(name), name)):
        is_known = token in vocabulary.index or token in model.vocabulary.index
        if is_known and token not in (END, UNKNOWN):
            if trained and token not in trained and token.isalpha():
                message = "%s%s is a word and not a slot, but is filled all the same. %s."
                log.warning(message, origin, token, _listing(vocabulary, trained))
            return token
    raise ClustlmError(
        f"{origin}the model has no slot {name!r:.40}. {_listing(vocabulary, trained)}."
    )


def _listing(vocabulary: Vocabulary, trained: set[str]) -> str:
    alike = (word for word in vocabulary.words if _LIKE_A_SLOT.fullmatch(word) and word != UNKNOWN)
    if not (names := sorted(token[1:] for token in trained) or sorted(alike)):
        return "It has none: train it with data=slots, or name one of its words"
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return f"Its slots are {', '.join(names[:_MOST_NAMED])}{more}"
