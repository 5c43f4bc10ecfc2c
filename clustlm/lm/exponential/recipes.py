"""The features and training settings behind `lm=model_m` and `lm=maxent`.

Contexts are written as in `lm/chains/contexts.py`, and `c` is the model's own class. All the values
were chosen on the Penn Treebank's validation text.
"""

from dataclasses import dataclass, replace

from clustlm.lm.exponential.rates import Rates
from clustlm.methods.models import Exponential, Maxent, ModelM

RECENCY = (
    ("", 8, False, 30),
    ("", 40, False, 100),
    ("", 40, True, 100),
    ("", 200, True, 300),
    ("w@1", 40, False, None),
    ("w@1", 1000, False, None),
    ("w@1", 200, True, None),
    ("w@1 w@2", 1000, False, None),
    ("w@1 w@2 w@3", 1000, False, None),
    ("c@1", 200, False, None),
    ("c@1 c@2", 200, False, None),
    ("w@2", 200, False, None),
)
"""The recency features of the class factor, each a decayed count of the earlier words.

The four fields are: the context that an earlier word must share with the present position; the
distance over which its weight falls by a factor of e; whether rare words weigh more; and the
distance from which words are no longer counted, if there is one.
"""
WORD_RECENCY = (*(("", length, False, None) for length in (8, 40, 200, 1000)), *RECENCY[4:])
WINDOWS = {"none": 0, "sentence": 48, "document": 2000}
"""How many words back the recency features read."""
LARGE_TEXT = 3_000_000
"""From this many tokens on, contexts that occur once get no weights, and there are fewer epochs."""


@dataclass(frozen=True)
class Recipe:
    """What to build, and how to train it."""

    for_class: tuple[str, ...]
    for_word: tuple[str, ...]
    epochs: int
    rates: Rates
    dense_share: float = 2.0
    """A context seen with at least this share of the classes gets a weight for every class.

    The default is above 1, so that no context does.
    """
    first_square: float = 1.0
    """Where AdaGrad's sums of squared gradients start."""
    min_count: int = 1
    inputs: str = ""
    """What the low-rank term reads."""
    recent: str = "none"
    rank: int = 0


def ngrams(symbol: str, order: int) -> tuple[str, ...]:
    """The contexts of the n-grams of one kind of symbol, from bigrams up."""
    return tuple(" ".join(f"{symbol}@{d}" for d in range(1, n + 1)) for n in range(1, order))


def _contexts(*texts: str) -> tuple[str, ...]:
    return tuple(", ".join(texts).split(", "))


COMPACT = Recipe(
    (
        *ngrams("c", 3),
        *ngrams("w", 3),
        *_contexts("w@2, c@2, 50@1 50@2 50@3, w@1 20@2, 20@1 20@2, 1000@1, c@3"),
    ),
    (*ngrams("w", 3), *_contexts("w@2, 50@1, c@1, c@2")),
    epochs=4,
    rates=Rates(0.7, 0.5, 0.5, recent_rate=0.05),
    dense_share=0.5,
)
RICH = Recipe(
    (
        *ngrams("c", 4),
        *ngrams("w", 4),
        *_contexts(
            "w@2, w@3, w@1 w@3, w@2 w@3, c@2, c@3, c@2 c@3, c@1 c@3, w@1 c@2, c@1 w@2",
            "50@1, 1000@1, 150@1, 1000@2, 20@1 20@2, 50@1 50@2, 150@1 150@2, w@1 20@2",
            "20@1 20@2 20@3, 50@1 50@2 50@3, 20@1 20@2 20@3 20@4, 50@4, w@3-10, 150@4-12",
        ),
    ),
    (
        *ngrams("w", 4),
        *_contexts(
            "w@2, w@3, w@1 w@3, w@2 w@3, 20@1, 50@1, 150@1, c@1, 1000@1, 150@2, 50@1 50@2",
            "w@1 50@2, 150@1 w@2, w@1-10",
        ),
    ),
    epochs=4,
    rates=Rates(0.35, 0.15, 3.0, dropout=0.1, recent_rate=0.05),
    dense_share=0.25,
)
LOW_RANK = {
    "epochs": 4,
    "rates": Rates(
        0.2, 0, 1, 0.2, 0.05, low_rank_rate=0.16, low_rank_decay=0.012, low_rank_dropout=0.25
    ),
    "first_square": 10.0,
    "min_count": 2,
    "inputs": "w@1 w@2 w@3 w@1-12 c@1 c@2 c@3 50@4 1000@1",
}
"""The settings for a model with a low-rank term.

The sparse weights must learn slowly, or they would fit the text before that term learns anything.
"""


def recipe_of(keys: Exponential, tokens: int) -> Recipe:
    """The recipe that `keys` ask for, adjusted to a training text of `tokens` tokens."""
    if isinstance(keys, ModelM):
        words = ngrams("w", keys.order)
        recipe = Recipe((*ngrams("c", keys.order), *words), words, 6, Rates(2.2, 0.35, 0.2))
    else:
        assert isinstance(keys, Maxent)
        recipe = replace(RICH if keys.features == "rich" else COMPACT, recent=keys.recent)
        if keys.rank:
            recipe = replace(recipe, rank=keys.rank, **LOW_RANK)  # type: ignore[arg-type]
            recipe = replace(recipe, inputs=recipe.inputs + " w@1-40" * (keys.recent == "document"))
        recipe = replace(recipe, for_class=(*recipe.for_class, *keys.class_contexts))
        recipe = replace(recipe, for_word=(*recipe.for_word, *keys.word_contexts))
    if tokens >= LARGE_TEXT:
        recipe = replace(recipe, min_count=2, epochs=max(2, recipe.epochs // 2))
    given = {name: value for name, value in vars(keys).items() if value is not None}
    rates = recipe.rates._replace(**{name: given[name] for name in given.keys() & Rates._fields})
    sizes = {name: given[name] for name in given.keys() & {"epochs", "min_count"}}
    return replace(recipe, rates=rates, **sizes)
