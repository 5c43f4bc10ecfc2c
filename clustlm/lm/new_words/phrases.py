"""A filled model's phrases as text, and as a recogniser with an alphabet of its own needs them."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import torch

from clustlm.lm.model import LanguageModel
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.rules import Draft, forms_of
from clustlm.lm.new_words.spoken import UNKNOWN_PIECES
from clustlm.text.words.forms import Alphabet, sound_of


class Phrase(NamedTuple):
    """A rule whose symbol stands for something other than itself."""

    rule: int
    symbol: int
    prob: float
    words: list[str]
    """The model's words or pieces."""
    text: str
    slot: str
    """The symbol's token, or "" if the symbol is an ordinary word that lends its contexts."""
    written: str | None
    """What the user typed, if that differs from `text`."""


def phrases_of(model: LanguageModel) -> list[Phrase]:
    """The phrases that `fill` and `add_words` gave a model. Any other model has none."""
    if not (isinstance(model, Expansions) and model.counts is not None):
        return []
    symbols, known, forms = model.inner.vocabulary.words, model.vocabulary.index, forms_of(model)
    spelt = [*map(model.vocabulary.words.__getitem__, model.words.tolist())]
    columns = model.classes.tolist(), model.probs.tolist(), pairwise(model.offsets.tolist())
    rules = [
        (rule, symbol, prob, words)
        for rule, (symbol, prob, (start, end)) in enumerate(zip(*columns, strict=True))
        if (words := spelt[start:end]) != [symbols[symbol]] and UNKNOWN_PIECES.isdisjoint(words)
    ]
    tokenizer: Any = getattr(model.vocabulary.reading, "tokenizer", None)
    cut = [words for *_, words in rules]
    phrases = []
    for rule, text in zip(
        rules, tokenizer.texts(cut) if tokenizer else map(" ".join, cut), strict=True
    ):
        token, sound = symbols[rule[1]], sound_of(text) if forms else ""
        written, _ = forms.get((token, sound)) or forms.get(("", sound)) or (None, None)
        phrases.append(Phrase(*rule, text, "" if token in known else token, written))
    return phrases


def in_alphabet(model: LanguageModel, alphabet: Alphabet) -> LanguageModel:
    """`model` with its phrases folded to a recogniser's alphabet. They keep their written forms."""
    if getattr(model.vocabulary.reading, "tokenizer", None):
        return model
    folded = ((phrase, alphabet.fold(phrase.text)) for phrase in phrases_of(model))
    if not (changed := [(phrase, text) for phrase, text in folded if text != phrase.text]):
        return model
    draft, rows = Draft(model), torch.tensor([phrase.rule for phrase, _ in changed])
    for phrase, text in changed:
        draft.forms.setdefault((phrase.slot, sound_of(text)), (phrase.written or phrase.text, text))
    old = draft.all_rules
    new = draft.phrases([text for _, text in changed], old.symbols[rows], old.counts[rows])
    kept = torch.ones_like(old.symbols, dtype=torch.bool).index_fill_(0, rows, False)
    draft.rules = old.select(kept).joined(new).merged()
    return draft.finish()


def unspelt(model: LanguageModel, can_spell: Callable[[str], bool]) -> list[str]:
    """The written forms of the phrases that have no spoken form whose words can all be spelt."""
    is_spelt = {written: False for written, spoken in forms_of(model).values() if not spoken}
    for phrase in phrases_of(model):
        written = phrase.written or phrase.text
        is_spelt[written] = is_spelt.get(written) or all(map(can_spell, phrase.words))
    return [written for written, spelt in is_spelt.items() if not spelt]
