"""flashlight's search over a closed lexicon of letters, set up as torchaudio's `ctc_decoder` is."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from flashlight.lib.text import decoder
from flashlight.lib.text.dictionary import Dictionary

from clustlm.formats.alphabet import Labels


def lexicon_search(make: Callable[[Any], Any], words: Sequence[str], labels: Labels) -> Any:
    """A function from frames to a transcript. `make` gives the `LM` for a dictionary."""
    words, space = labels.can_spell(words), labels.texts.index(b" ")
    lm, trie = make(Dictionary([*words, "<unk>"])), decoder.Trie(len(labels.names), space)
    start = lm.start(True)
    for index, word in enumerate(words):
        trie.insert([*map(labels.names.index, word), space], index, lm.score(start, index)[1])
    trie.smear(decoder.SmearingMode.MAX)
    weights = 0.5 * math.log(10), 1.0, -math.inf, 0.0
    options = decoder.LexiconDecoderOptions(
        100, len(labels.names), 25.0, *weights, False, decoder.CriterionType.CTC
    )

    def decode(frames: Any) -> str:
        search = decoder.LexiconDecoder(
            options, trie, lm, space, labels.blank, len(words), [], False
        )
        best = search.decode(frames.ctypes.data, *frames.shape)[0]
        return " ".join(words[index] for index in best.words if index >= 0)

    return decode
