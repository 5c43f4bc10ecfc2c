"""Writing n-gram counts, `w1 w2<TAB>count`, as SRILM's `ngram-count -write` makes them."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch

from clustlm.core import ABSENT, BOUNDARY, START, Corpus
from clustlm.core.files import writing
from clustlm.counts.bigrams import Bigrams
from clustlm.counts.ngrams import CountedText
from clustlm.methods.build import method
from clustlm.methods.exports import CountsFile

_LINES_AT_ONCE = 1 << 18


@method()
def write_counts(
    path: Path, bigrams: Bigrams, ngrams: Corpus | CountedText | None = None, *, keys: CountsFile
) -> None:
    """Every n-gram up to an order, with `<s>` and `</s>` around each sentence."""
    vocabulary = bigrams.vocabulary
    words, totals = np.array(vocabulary.words, dtype=object), vocabulary.counts.tolist()
    before = np.array([f"{word} " for word in (START, *words[1:])], dtype=object)
    events: list[Any] = [[([bigrams.first, bigrams.second], bigrams.counts)]]
    if ngrams is not None:
        text = CountedText.of(ngrams)
        events += reversed([text.ngrams(n).events(n) for n in range(keys.order, 2, -1)])
    with writing(path) as file:
        file.write(f"{START}\t{totals[BOUNDARY]}\n")
        file.writelines(f"{word}\t{n}\n" for word, n in zip(words, totals, strict=True) if n)
        for columns, counts in chain(*events):
            table = torch.stack([*columns[-2::-1], columns[-1], counts]).cpu()
            for part in table[:, table[0] != ABSENT].split(_LINES_AT_ONCE, dim=1):
                *history, last, numbers = part.numpy()
                contexts = (before[column] for column in history)
                rows = zip(*contexts, words[last], numbers.tolist(), strict=True)
                file.write(("%s" * len(columns) + "\t%d\n") * len(last) % tuple(chain(*rows)))
