"""What a model makes of a text, by sentence and by word."""

import math
from itertools import pairwise
from pathlib import Path

from clustlm.core.corpus import Corpus
from clustlm.core.files import writing
from clustlm.lm.model import LanguageModel


def write_scores(path: Path, model: LanguageModel, test: Corpus) -> None:
    """`total<TAB>words<TAB>each word's score` for each sentence, in log10 as other tools have it.

    The words are those that the model saw: `<unk>` for any that it lacks, and last `</s>`.
    """
    scores = (model.log_probs(test) / math.log(10)).cpu().numpy()
    tokens, spellings = test.tokens.cpu().numpy(), test.vocabulary.words
    with writing(path) as file:
        for start, end in pairwise(test.sentence_offsets.tolist()):
            own = scores[start:end].tolist()
            words = " ".join(map(spellings.__getitem__, tokens[start:end].tolist()))
            file.write(f"{sum(own):.6f}\t{words}\t{' '.join(map('{:.6f}'.format, own))}\n")
