"""Compiling a model that has no single list of n-grams, such as a class model or a mixture.

Text sampled from the model shows which n-grams it rates highly. These n-grams, and those listed by
its word n-gram components, get the model's exact probabilities. Pruning then keeps the ones that
backing off would get most wrong.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeGuard

import torch
from torch import Tensor

from clustlm.compiling.pruning import prune
from clustlm.compiling.trie import Trie
from clustlm.core import BOUNDARY, ClustlmError, require_memory
from clustlm.core.keys import dense_ids
from clustlm.core.values import walk
from clustlm.lm.backoff import to_listed
from clustlm.lm.chain import Chain
from clustlm.lm.mixture import Blend, Mixture
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import NGram
from clustlm.lm.sampling import Sampler
from clustlm.lm.translated import Translated
from clustlm.lm.windows import adapts, probs_after, reach
from clustlm.lookup.states import is_plain
from clustlm.methods.exports import Arpa

DEFAULT_GROWTH, LEAST_NGRAMS_A_WORD = 1.5, 20
"""With no size given, a compiled model may have this many times its largest part's n-grams."""
DEFAULT_ORDER, HIGHEST_ORDER = 3, 5
"""The order used for a model with unlimited history, and the highest order used by default."""
DRAWS_AN_NGRAM, LEAST_DRAWS, MOST_DRAWS = 15, 50_000, 24_000_000
TEXT_LENGTH = 200
"""The number of tokens in each sampled text. Many texts are sampled in parallel."""
BYTES_PER_NGRAM = 150
_AT_ONCE = 1 << 20


def is_plain_ngram(model: Any) -> TypeGuard[NGram]:
    """Whether it predicts a word from the last few words, or a class from the last few classes."""
    if not (isinstance(model, NGram) and is_plain(model)):
        return False
    predicted = model.emission.partition if model.emission else None
    return all(feature.partition is predicted for feature in model.features)


def compile_model(model: LanguageModel, keys: Arpa, seed: int) -> Trie:
    """The normalised back-off model closest to `model`, of the size that `keys` allow."""
    size, most = len(model.vocabulary), keys.max_ngrams
    if adapts(model):
        raise ClustlmError(
            f"The model {model.name} adapts to its document, so it has no ARPA form. Train it with "
            "adaptation=none, or an ensemble without its caches, or decode through "
            "clustlm.adapters."
        )
    if most is not None and most <= size:
        raise ClustlmError(
            f"{most:,} n-grams cannot hold the model's {size + 1:,} words. "
            "Allow that many or more, or train with data.max_words."
        )
    parts = list(_parts(model, torch.arange(size, device=model.vocabulary.device)))
    own_order = reach(model) + 1
    lists = [_ngrams_of(*part) for part in parts if part[0] is not None]
    if len(lists) == len(parts):
        order = int(min(keys.order or own_order, own_order))
    else:
        order = keys.order or int(
            min(own_order, HIGHEST_ORDER) if own_order < torch.inf else DEFAULT_ORDER
        )
        budget = most or _default_size(model)
        most = most if keys.prune is not None else budget
        lists.append(_drawn_ngrams(model, order, DRAWS_AN_NGRAM * budget, seed))
    longest = max(order, *map(len, lists)) if len(lists) == len(parts) == 1 else order
    none = torch.zeros(0, longest, dtype=torch.int32, device=model.vocabulary.device)
    wanted = [
        torch.cat([none[:, : n + 1], *(rows[n] for rows in lists if n < len(rows))])
        for n in range(longest)
    ]
    del lists
    total = sum(map(len, wanted))
    require_memory(
        BYTES_PER_NGRAM * total,
        none.device,
        f"Choosing among {total:,} n-grams",
        "Use smaller models",
    )

    def score(ngrams: Tensor) -> Tensor:
        blocks = ngrams.split(_AT_ONCE)
        return torch.cat([probs_after(model, b[:, :-1].flip(1), b[:, -1].long()) for b in blocks])

    return prune(Trie.build(wanted, size, score), keys.prune, most, order, classic=keys.classic)


def _parts(model: Any, word_of: Tensor) -> Iterator[tuple[NGram | None, Tensor]]:
    """Each word model in a mixture, with our id for each of its words; None for any other part."""
    if isinstance(model, Blend):
        yield from [] if isinstance(model, Mixture) else [(None, word_of)]
        for component in model.components:
            yield from _parts(component, word_of)
    elif isinstance(model, Translated) and _is_renaming(model):
        inner, known = model.inner.vocabulary, model.symbol_of != model.inner.vocabulary.unknown
        renamed = word_of.new_full((len(inner),), -1).index_put_(
            (model.symbol_of[known],), word_of[known]
        )
        renamed[inner.unknown] = word_of[model.vocabulary.unknown]
        yield from _parts(model.inner, renamed)
    else:
        is_words = is_plain_ngram(model) and model.emission is None
        yield model if is_words else None, word_of


def _is_renaming(model: Translated) -> bool:
    """Whether the inner model's symbols are words, and not classes."""
    return bool((model.shares[model.symbol_of != model.inner.vocabulary.unknown] == 1).all())


def _ngrams_of(model: Any, word_of: Tensor) -> list[Tensor]:
    """A word model's n-grams, (R, n) for each n, without those of words that we lack."""
    word_of = torch.cat([word_of, word_of[:1]]).int()  # `<s>` is the word after the last
    renamed = (word_of[listed.symbols] for listed in to_listed(model.chain))
    return [rows[(rows >= 0).all(1)] for rows in renamed]


def _default_size(model: LanguageModel) -> int:
    """The n-gram budget when none is given: `DEFAULT_GROWTH` times the largest component's size.

    A chain may have several levels for one word of the history, and only the last of them is
    counted. The budget is at least `LEAST_NGRAMS_A_WORD` times the vocabulary size.
    """
    sizes = [LEAST_NGRAMS_A_WORD * len(model.vocabulary)]
    for part in walk(model):
        if isinstance(chain := getattr(part, "chain", None), Chain):
            distances = (0, *(feature.distance for feature in part.features))
            by_distance = dict(zip(distances, chain.levels, strict=True))
            sizes.append(
                int(DEFAULT_GROWTH * sum(len(level.entries) for level in by_distance.values()))
            )
    return max(sizes)


def _drawn_ngrams(model: LanguageModel, order: int, draws: int, seed: int) -> list[Tensor]:
    """The bigrams of a drawn text, and the longer n-grams that it holds twice or more."""
    width = max(LEAST_DRAWS, min(draws, MOST_DRAWS)) // TEXT_LENGTH
    columns = islice(Sampler(model, seed).columns(width, HIGHEST_ORDER), TEXT_LENGTH)
    start = torch.full((width,), BOUNDARY, dtype=torch.int32, device=model.vocabulary.device)
    tokens = torch.stack([start, *(column.int() for column in columns)], dim=1).flatten()
    # `ends` are the positions at which a candidate ends, and `kinds` numbers the candidates.
    ends = torch.arange(len(tokens), device=tokens.device)
    ends, found = ends[ends % (TEXT_LENGTH + 1) > 0], [tokens[:0, None]]
    kinds = tokens[ends].long()
    for n in range(2, order + 1):
        if n > 2:
            is_inside = tokens[ends - (n - 2)] != BOUNDARY
            ends, kinds = ends[is_inside], kinds[is_inside]
        distinct, kinds = dense_ids(kinds * len(model.vocabulary) + tokens[ends - (n - 1)])
        is_repeated = torch.bincount(kinds, minlength=len(distinct)) > 1
        examples = torch.empty_like(distinct).scatter_(0, kinds, ends)
        examples = examples if n == 2 else examples[is_repeated]
        found.append(torch.stack([tokens[examples - back] for back in reversed(range(n))], dim=1))
        ends, kinds = ends[is_repeated[kinds]], kinds[is_repeated[kinds]]
    return found
