"""Files of word classes."""

from pathlib import Path

import torch

from clustlm.clustering.starts import place_unseen
from clustlm.core.classes import Clustering, Partition
from clustlm.core.errors import ClustlmError
from clustlm.core.files import write_text
from clustlm.core.vocabulary import Vocabulary
from clustlm.corpus.decoding import find_files, numbered_lines


def write_tsv(path: Path, partition: Partition) -> None:
    """`word<TAB>class` for every training word, commonest first."""
    write_text(path, "".join(f"{word}\t{g}\n" for word, g in partition.to_dict().items()))


def read_classes(path: str, vocabulary: Vocabulary) -> Clustering:
    """Classes from `word<TAB>class` lines. Training words that are not listed share one more."""
    file, numbers = find_files(path)[0], dict[str, int]()
    labels = [0] * len(vocabulary)
    for number, line in numbered_lines(file):
        fields = line.split()
        if len(fields) not in (0, 2):
            raise ClustlmError(f"{file}, line {number}: not `word<TAB>class`. Mend the line.")
        if fields and fields[0] in vocabulary.index:
            labels[vocabulary.index[fields[0]]] = numbers.setdefault(fields[1], len(numbers) + 1)
    return Clustering(place_unseen(vocabulary, torch.tensor(labels, device=vocabulary.device)))
