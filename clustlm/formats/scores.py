"""What a model makes of a text, by sentence and by word."""

import math
from itertools import pairwise
from pathlib import Path

from clustlm.core.corpus import Corpus
from clustlm.core.files import atomic
from clustlm.lm.model import LanguageModel


def write_scores(path: Path, model: LanguageModel, text: Corpus) -> None:
    """`total<TAB>words<TAB>each word's score` for each sentence, in log10 as other tools have it.

    The words are those that the model saw: `<unk>` for any that it lacks, and last `</s>`.
    """
    scores = (model.log_probs(text) / math.log(10)).cpu().numpy()
    tokens, spellings = text.tokens.cpu().numpy(), text.vocabulary.words
    with atomic(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        for start, end in pairwise(text.sentence_offsets.tolist()):
            own = scores[start:end].tolist()
            words = " ".join(map(spellings.__getitem__, tokens[start:end].tolist()))
            file.write(f"{sum(own):.6f}\t{words}\t{' '.join(map('{:.6f}'.format, own))}\n")
