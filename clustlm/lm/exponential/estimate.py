"""`lm=model_m` and `lm=maxent`: from a text to a trained exponential model."""

import inspect
import math
from dataclasses import replace
from typing import Any

import torch

from clustlm.compiled.exponential.record import MIX, MIX_SHIFT
from clustlm.core import Corpus, Partition, Progress, require_memory, silent
from clustlm.core.errors import log
from clustlm.core.memory import release_freed
from clustlm.core.sparse import sum_by
from clustlm.counts.bigrams import Bigrams
from clustlm.lm.chains.contexts import Clusterings
from clustlm.lm.chains.factors import factor_tables
from clustlm.lm.exponential.building import empty_softmax, with_rows
from clustlm.lm.exponential.engines import engine_for
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.model import ExponentialModel
from clustlm.lm.exponential.recipes import WINDOWS, recipe_of
from clustlm.lm.exponential.training import Examples, Trainer
from clustlm.lm.fitting.discounts import tuning_positions
from clustlm.lm.fitting.refit import tuned
from clustlm.methods.build import method
from clustlm.methods.models import Exponential, Maxent, ModelM

BYTES_PER_TOKEN = 100
"""Memory for the histories, and for the events of the template that is being counted."""
BYTES_PER_TOKEN_AND_CONTEXT = {1: 8, 2: 2}
"""Memory for the rows and weights. The key is `min_count`, where 2 stands for 2 or more."""
CLASSES_A_ROOT = 1.5
"""The default number of classes is this times √V, which makes the two softmaxes cheapest."""
MOST_REPEATED = 0.95
"""Held-out text is of no use if more than this share of it is in sentences that training has."""


def check_exponential(train: Corpus, keys: Exponential) -> None:
    """Refuse a text whose weights would not fit in memory."""
    recipe = recipe_of(keys, len(train))
    each = BYTES_PER_TOKEN_AND_CONTEXT[min(recipe.min_count, 2)]
    size = len(train) * (BYTES_PER_TOKEN + each * len(recipe.for_class + recipe.for_word))
    size += 12 * recipe.rank * len(train.vocabulary)
    remedy = "Use less text, fewer features, or a higher lm.min_count"
    require_memory(size, train.device, f"An exponential model of {len(train):,} tokens", remedy)


@method(check_exponential)
def maxent(
    train: Corpus,
    dev: Corpus,
    bigrams: Bigrams,
    partition: Partition | None = None,
    *,
    keys: Maxent,
    seed: int = 0,
    progress: Progress = silent,
    resume: Any = None,
) -> ExponentialModel:
    """Chen's Model M, with the further features that `keys` choose."""
    recipe, engine = recipe_of(keys, len(train)), engine_for(train.device, keys.engine)
    clusterings, name = Clusterings(bigrams, seed), "model_m"
    if isinstance(keys, Maxent):
        tables = factor_tables(keys.factors, keys.named_in_contexts(), train.vocabulary)
        clusterings.named.update(tables)
        # The keys identify the training in a checkpoint, where a function's address would not do.
        keys, name = replace(keys, factors={factor: {} for factor in tables}), "maxent"
    if keys.num_classes or partition is None:
        size = keys.num_classes or round(CLASSES_A_ROOT * math.sqrt(train.vocabulary.num_seen), -1)
        partition = clusterings.of_size(int(size) or 2)
    clusterings.named["c"] = partition
    window = WINDOWS["document"] if recipe.recent == "document" else 0
    examples = Examples(Histories.of_corpus(train, partition.class_of, window), train.tokens)
    empty = [
        empty_softmax(partition, recipe, clusterings, seed + n, of_words=bool(n)) for n in (0, 1)
    ]
    factors = [with_rows(engine(one), examples.histories, train.tokens, recipe) for one in empty]
    release_freed()

    positions = tuning_positions(dev)
    held_out = Histories.of_corpus(dev, partition.class_of, window).select(positions)
    trainer = Trainer(factors, recipe, engine, seed, repr(keys))
    trainer.resume(resume)
    tuning = Examples(held_out, dev.tokens[positions]) if len(positions) else None
    # In a refit's second pass the training text holds the held-out text, and rightly so.
    is_useless = tuning and tuned("repeats", lambda: _warn_of_repeats(dev, train))
    trainer.fit(examples, None if is_useless else tuning, progress)
    pair = factors[0], factors[1]
    return ExponentialModel(name, train.vocabulary, partition, pair, bool(window))


def _warn_of_repeats(dev: Corpus, train: Corpus) -> bool:
    """Whether nearly all of `dev` is in sentences that `train` has too, judged by their hashes."""

    def hashes(text: Corpus) -> torch.Tensor:
        mixed = (text.depth.long() << 32 | text.tokens) * MIX
        return sum_by(text.sentence_of(), (mixed ^ mixed >> MIX_SHIFT) * MIX, text.num_sentences)

    repeated = dev.sentence_offsets.diff()[torch.isin(hashes(dev), hashes(train))].sum()
    if is_most := int(repeated) > MOST_REPEATED * len(dev):
        log.warning(
            "The held-out sentences are in the training text too, so they cannot show overfitting, "
            "and the exponential model is not tuned. Remove repeated sentences, or give other ones."
        )
    return is_most


model_m = method(check_exponential, schema=ModelM)(inspect.unwrap(maxent))
"""Model M itself, whose features are the n-grams of words and of classes."""
