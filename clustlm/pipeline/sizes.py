"""What the large steps will allocate, estimated on the low side before they do."""

import torch

from clustlm.config.check import TARGET, Settings
from clustlm.core.corpus import Corpus
from clustlm.core.memory import require_memory

BYTES_PER_CLASS_PAIR = 16
BYTES_PER_TOKEN = 40
"""While n-grams are counted: the tokens, their keys, and the sort's copy."""
BYTES_PER_LONG_NGRAM = 30
"""For each occurrence of an n-gram above order 3. Text that seldom repeats takes twice this."""


def check_classes(num_classes: int, device: torch.device) -> None:
    """Refuse a table of class pairs that cannot fit."""
    what, remedy = f"The pairs of {num_classes:,} classes", "Use fewer classes"
    require_memory(BYTES_PER_CLASS_PAIR * num_classes**2, device, what, remedy)


def check_search(step: Settings, num_words: int, device: torch.device) -> None:
    """Refuse a clusterer whose fixed number of classes cannot fit."""
    is_fixed = not step[TARGET].endswith("leaving_one_out")
    if is_fixed and isinstance(wanted := step.get("num_classes"), int):
        check_classes(min(wanted, num_words), device)


def check_ngram(order: int, train: Corpus) -> None:
    """Refuse an n-gram model that cannot fit."""
    lengths = train.sentence_offsets.diff() + 1  # with <s>
    long_ngrams = sum(int((lengths - n + 1).clamp(min=0).sum()) for n in range(4, order + 1))
    size = BYTES_PER_TOKEN * len(train) + BYTES_PER_LONG_NGRAM * long_ngrams
    what = f"A {order}-gram model of {len(train):,} tokens"
    remedy = "Lower lm.order or use less text; lm=none clusters text of any length"
    require_memory(size, train.device, what, remedy)
