"""Converting a model that has no single list of n-grams, such as a mixture, to back-off form.

Text sampled from the model shows which n-grams it rates highly. These n-grams, and those listed by
its word n-gram components, get the model's exact probabilities. Pruning then keeps the ones that
backing off would get most wrong.
"""

from itertools import islice

import torch
from torch import Tensor

from clustlm.arpa.matching import matched
from clustlm.arpa.pruning import prune
from clustlm.arpa.trie import Trie
from clustlm.core import BOUNDARY, ClustlmError, Progress, Step, require_memory, silent
from clustlm.core.memory import over_budget
from clustlm.core.sparse import dense_ids
from clustlm.core.values import walk
from clustlm.lm.chains.chain import Chain
from clustlm.lm.model import LanguageModel
from clustlm.methods.exports import Arpa
from clustlm.scoring.sampling import Sampler
from clustlm.scoring.windows import adapts, reach

DEFAULT_GROWTH, LEAST_NGRAMS_A_WORD = 1.5, 20
"""The default n-gram budget, relative to the largest part and to the vocabulary size."""
DEFAULT_ORDER, HIGHEST_ORDER = 3, 5
"""The lowest default order for a model with unlimited history, and the highest for any model."""
DRAWS_AN_NGRAM, LEAST_DRAWS, MOST_DRAWS = 15, 50_000, 24_000_000
TEXT_LENGTH = 200
"""The number of tokens in each sampled text. Many texts are sampled in parallel."""
BYTES_PER_NGRAM = 150
_AT_ONCE = 1 << 20


def to_backoff(model: LanguageModel, keys: Arpa, seed: int, progress: Progress = silent) -> Trie:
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
    check_room_to_convert(int(_default_size(model) / DEFAULT_GROWTH), model.vocabulary.device)
    parts = list(model.word_ngrams(torch.arange(size, device=model.vocabulary.device)))
    full_order = reach(model) + 1
    lists = [part for part in parts if part]
    text = None
    if len(lists) == len(parts):
        order = int(min(keys.order or full_order, full_order))
    else:
        order = keys.order or _default_order(model)
        budget = most or _default_size(model)
        most = most if keys.prune is not None else budget
        memory = int(full_order - 1 if full_order < torch.inf else max(order - 1, HIGHEST_ORDER))
        sampler = model.sampler(seed)
        text = drawn_text(sampler, DRAWS_AN_NGRAM * budget, memory, progress)
        lists.append(_repeated_ngrams(text, size, order))
    longest = max(order, *map(len, lists)) if len(lists) == len(parts) == 1 else order
    none = torch.zeros(0, longest, dtype=torch.int32, device=model.vocabulary.device)
    wanted = [
        torch.cat([none[:, : n + 1], *(rows[n] for rows in lists if n < len(rows))])
        for n in range(longest)
    ]
    del lists
    total = sum(map(len, wanted))
    what = f"Choosing among {total:,} n-grams"
    require_memory(BYTES_PER_NGRAM * total, none.device, what, "Use smaller models")

    def score(ngrams: Tensor) -> Tensor:
        blocks = ngrams.split(_AT_ONCE)
        return torch.cat([model.probs_after(b[:, :-1].flip(1), b[:, -1].long()) for b in blocks])

    trie = Trie.build(wanted, size, score)
    if text is not None and full_order < torch.inf:
        trie = matched(trie, model, text, memory, sampler.dice)
    return prune(trie, keys.prune, most, order, classic=keys.classic)


def check_room_to_convert(ngrams: int, device: torch.device) -> None:
    """Refuse a model of so many n-grams if the user's `memory` is too little to convert it."""
    what = "Pruning, compiling or packing needs the whole model in memory. That"
    if excess := over_budget(BYTES_PER_NGRAM * ngrams, device, what):
        raise ClustlmError(f"{excess} Raise memory, or write a word or class model as plain ARPA.")


def _default_order(model: LanguageModel) -> int:
    """The order of the model's longest n-gram, capped at `HIGHEST_ORDER`.

    A model with unlimited history gets at least `DEFAULT_ORDER`.
    """
    reaches = {getattr(part, "words_read", 0) for part in walk(model)}
    order = max(reaches - {torch.inf}, default=0) + 1
    return int(min(max(order, DEFAULT_ORDER) if torch.inf in reaches else order, HIGHEST_ORDER))


def _default_size(model: LanguageModel) -> int:
    """The n-gram budget when none is given: `DEFAULT_GROWTH` times the largest component's size.

    A chain may have several levels for one word of the history, and only the last of them is
    counted. The budget is at least `LEAST_NGRAMS_A_WORD` times the vocabulary size.
    """
    sizes = [LEAST_NGRAMS_A_WORD * len(model.vocabulary)]
    for part in walk(model):
        sizes.append(int(DEFAULT_GROWTH * getattr(part, "num_ngrams", 0)))
        if isinstance(chain := getattr(part, "chain", None), Chain):
            distances = (0, *(feature.distance for feature in part.features))
            by_distance = dict(zip(distances, chain.levels, strict=True))
            entries = sum(len(level.entries) for level in by_distance.values())
            sizes.append(int(DEFAULT_GROWTH * entries))
    return max(sizes)


def drawn_text(sampler: Sampler, draws: int, memory: int, progress: Progress) -> Tensor:
    """About `draws` tokens (N,) int32, in texts of `TEXT_LENGTH` that each follow a boundary."""
    width = max(LEAST_DRAWS, min(draws, MOST_DRAWS)) // TEXT_LENGTH
    columns = [torch.full((width,), BOUNDARY, dtype=torch.int32, device=sampler.device)]
    for number, column in enumerate(islice(sampler.columns(width, memory), TEXT_LENGTH), 1):
        columns.append(column.int())
        progress(Step(number, {}, TEXT_LENGTH, "sampling"))
    return torch.stack(columns, dim=1).flatten()


def _repeated_ngrams(tokens: Tensor, size: int, order: int) -> list[Tensor]:
    """All bigrams of a sampled text, and the longer n-grams that occur in it twice or more."""
    # `ends` holds the last position of each occurrence of a candidate n-gram. `kinds` holds an id
    # for each occurrence, which is the same for equal n-grams.
    ends = torch.arange(len(tokens), device=tokens.device)
    ends, found = ends[ends % (TEXT_LENGTH + 1) > 0], [tokens[:0, None]]
    kinds = tokens[ends].long()
    for n in range(2, order + 1):
        if n > 2:
            is_inside = tokens[ends - (n - 2)] != BOUNDARY
            ends, kinds = ends[is_inside], kinds[is_inside]
        distinct, kinds = dense_ids(kinds * size + tokens[ends - (n - 1)])
        is_repeated = torch.bincount(kinds, minlength=len(distinct)) > 1
        examples = torch.empty_like(distinct).scatter_(0, kinds, ends)
        examples = examples if n == 2 else examples[is_repeated]
        found.append(torch.stack([tokens[examples - back] for back in reversed(range(n))], dim=1))
        ends, kinds = ends[is_repeated[kinds]], kinds[is_repeated[kinds]]
    return found
