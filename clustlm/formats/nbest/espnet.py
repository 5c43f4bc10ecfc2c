"""ESPnet's decoding folder: `1best_recog/`, `2best_recog/` and so on, each with `text` and `score`.

Scores are natural logarithms. An utterance with few hypotheses is absent from the later folders.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import words_of
from clustlm.formats.nbest.kaldi import read_scores, read_table, table_in
from clustlm.formats.nbest.lists import Hypothesis, Utterance

RANK_FOLDER = re.compile(r"(\d{1,9})best_recog")


def read(path: Path, encoding: str | None, costs: bool | None) -> Iterator[tuple[str, Utterance]]:
    """Each utterance, with its location for errors. `path` holds `1best_recog/` and so on."""
    ranks = {int(m[1]): f for f in path.iterdir() if (m := RANK_FOLDER.fullmatch(f.name))}
    lists: defaultdict[str, list[Hypothesis]] = defaultdict(list)
    for _, folder in sorted(ranks.items()):
        text, score = table_in(folder, "text"), table_in(folder, "score")
        if not (text and score):
            raise ClustlmError(f"{folder}: lacks ESPnet's `text` or `score`. Give it both.")
        texts = read_table(text, encoding)
        scores = read_scores(score, texts, text, encoding, bool(costs))
        for name, (_, words) in texts.items():
            lists[name].append(Hypothesis(" ".join(words_of(words)), scores[name]))
    return ((str(path), Utterance(name, tuple(found))) for name, found in lists.items())
