"""Noticing that a text to tune on was part of a model's training text."""

from collections import Counter
from collections.abc import Sequence

from clustlm.core import BOUNDARY
from clustlm.core.errors import log
from clustlm.core.values import walk
from clustlm.data.dataset import sample
from clustlm.data.sentences import Sentences, corpus_of
from clustlm.lm.model import LanguageModel

SAMPLE_TOKENS, LEAST_RARE, NEARLY_ALL = 3000, 100, 0.99


def warn_if_trained_on(models: Sequence[LanguageModel], dev: Sentences) -> None:
    """Warn of each model whose word n-gram clearly counted `dev`."""
    for number, model in enumerate(models, start=1):
        parts = (part.plain_ngram() for part in walk(model) if isinstance(part, LanguageModel))
        ngram = next((part for part in parts if part and not part.emission), None)
        if ngram and _lists_all_of(ngram, dev):
            which = f"Model {number}" if len(models) > 1 else "The model"
            log.warning(
                f"{which} was trained on the dev text, as a model is after refit=true. So it looks "
                "far better there than it is, and gets too much weight. Give text it never saw."
            )


def _lists_all_of(model: LanguageModel, text: Sentences) -> bool:
    """Whether the model lists nearly all the longest n-grams that occur once in the text.

    Real held-out text has many that are new. A text that mostly repeats itself proves nothing.
    """
    from clustlm.compiled.lookup import lookup_of  # imported late, as numba loads slowly

    if not (lookup := lookup_of(model)) or lookup.order < 2:
        return False
    recent: tuple[int, ...] = (BOUNDARY,)
    state, counts, is_listed = lookup.start, Counter[tuple[int, ...]](), {}
    for word in sample(corpus_of(text, model.vocabulary), SAMPLE_TOKENS).tokens.tolist():
        _, length, state = lookup.step(state, word)
        if len(recent := (*recent, word)[-lookup.order :]) == lookup.order:
            counts[recent] += 1
            is_listed[recent] = length == lookup.order
        if word == BOUNDARY:
            state, recent = lookup.start, (BOUNDARY,)
    rare = [is_listed[ngram] for ngram, count in counts.items() if count == 1]
    return len(rare) >= max(LEAST_RARE, counts.total() / 2) and sum(rare) >= NEARLY_ALL * len(rare)
