"""KenLM's probing hash tables, as a model that is scored directly from the mapped file."""

from typing import Any

import numpy as np

from clustlm.arpa.binary.layout import PROBING_WITH_RESTS, BinaryFile
from clustlm.core.spelling import END, START, UNKNOWN
from clustlm.core.values import Stored
from clustlm.lm.chains.assembly import UNLISTED

_WORD_ENTRY = _LAST_ENTRY = 12
"""The size in bytes of an entry that holds a 64-bit hash and one 32-bit value."""


def read_probing(file: BinaryFile) -> Any:
    """The fields of the `HashedNGram`. Only its words and unigrams are read now."""

    def places(entries: int) -> int:
        return max(entries + 1, int(np.float32(file.multiplier) * np.float32(entries)))

    counts, weights = file.counts, 12 if file.kind == PROBING_WITH_RESTS else 8
    version, num_words = file.take(8 + _WORD_ENTRY * places(counts[0]))[:8].view("<u4").tolist()
    # KenLM adds a missing <unk>, and takes <UNK> and <unk> as one word.
    file.check(version == 0 and abs(num_words - counts[0]) <= 1, "header")
    sizes = [counts[0] + 1, *map(places, counts[1:])]
    widths = [weights, *[8 + weights] * (len(counts) - 2), _LAST_ENTRY]
    starts = []
    for size, width in zip(sizes, widths, strict=True):
        starts.append(file.at)
        file.take(size * width)
    words = file.words(num_words)
    unigrams = file.data[starts[0] :][: num_words * weights].view("<f4").reshape(num_words, -1)
    are_sound = not np.isnan(unigrams[:, 0]).any() and (unigrams[:, 1] < -UNLISTED).all()
    file.check(are_sound, "probabilities")

    # As for an ARPA file, each word counts as seen once. <unk> counts as trained if its log
    # back-off weight is not 0, which shows that it occurred as a context.
    start, end = words.index(START), words.index(END)
    ids = np.append(end, np.delete(np.arange(num_words), [start, end]))
    names, seen = tuple(map(words.__getitem__, ids.tolist())), np.ones(len(ids), np.int64)
    seen[names.index(UNKNOWN)] = unigrams[0, 1] != 0
    return Stored(
        "hashed_ngram",
        name="kenlm",
        vocabulary=Stored("vocabulary", words=names, counts=seen, reading=None),
        data=file.data[: file.at],
        tables=np.array([*zip(starts, sizes, widths, strict=True)]),
        ids=ids,
        start_id=start,
    )
