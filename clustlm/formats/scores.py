"""Writing a model's log probabilities for a text, by sentence and by word."""

import math
from itertools import count, pairwise
from pathlib import Path

from clustlm.core.corpus import Corpus
from clustlm.core.files import writing
from clustlm.lm.model import LanguageModel


def write_scores(path: Path, model: LanguageModel, test: Corpus) -> None:
    """`total<TAB>words<TAB>each word's score<TAB>line` for each sentence, in log10.

    The words are written as the model saw them: an unknown word is `<unk>`, and `</s>` comes last.
    """
    scores = (model.log_probs(test) / math.log(10)).cpu().numpy()
    tokens, spellings = test.tokens.cpu().numpy(), test.vocabulary.words
    lines = count(1) if test.lines is None else test.lines.tolist()
    spans = pairwise(test.sentence_offsets.tolist())
    with writing(path) as file:
        for (start, end), line in zip(spans, lines, strict=False):
            of_line = scores[start:end].tolist()
            words = " ".join(map(spellings.__getitem__, tokens[start:end].tolist()))
            file.write(
                f"{sum(of_line):.6f}\t{words}\t{' '.join(map('{:.6f}'.format, of_line))}\t{line}\n"
            )
