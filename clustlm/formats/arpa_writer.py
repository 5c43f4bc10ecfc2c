"""ARPA files that KenLM, the strictest of their readers, accepts."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.core import START, ClustlmError
from clustlm.core.files import writing
from clustlm.formats.arpa_reader import UNKNOWN_IS_TRAINED
from clustlm.formats.classes import class_names, write_srilm
from clustlm.lm.backoff import Listed, to_listed
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import NGram

log = logging.getLogger(__name__)

LOWEST = -100
_NEVER = -99
"""The customary log probability of `<s>`."""
_LINES_AT_ONCE = 1 << 15
_THOUSANDTHS = np.array([f"{i:03}" for i in range(1000)], dtype=object)


def write_arpa(path: Path, model: LanguageModel) -> None:
    """Write a word n-gram, or a class n-gram and beside it SRILM's classes, in `.classes`."""
    ngram = arpa_form(model)
    symbols = list(ngram.vocabulary.words)
    if ngram.emission:
        symbols = class_names(ngram.vocabulary, ngram.chain.num_targets - 1)
        write_srilm(path.with_suffix(".classes"), ngram.emission)
    if spaced := next((word for word in symbols if len(word.encode().split()) != 1), None):
        raise ClustlmError(f"ARPA cannot hold the word {spaced[:40]!r}. Replace its spaces.")
    if "<UNK>" in symbols:
        log.warning("%s: KenLM will take the word <UNK> for <unk>. Rename it in the text.", path)
    orders = to_listed(ngram.chain)
    sizes = [len(listed.symbols) for listed in orders]
    sizes += [0] * (len(sizes) == 1)  # KenLM loads a unigram only if it has a bigram section
    with writing(path) as file:
        if ngram.vocabulary.trains_unknown and (ngram.emission or not sizes[1]):
            file.write(UNKNOWN_IS_TRAINED)
        file.write("\\data\\\n")
        file.writelines(f"ngram {n}={size}\n" for n, size in enumerate(sizes, start=1))
        for n, size in enumerate(sizes, start=1):
            file.write(f"\n\\{n}-grams:\n")
            if size:
                file.writelines(_lines(orders[n - 1], [*symbols, START], n < len(orders)))
        file.write("\n\\end\\\n")


def arpa_form(model: LanguageModel) -> NGram:
    """`model`, if it predicts from the last few words, or a class from the last few classes."""
    if isinstance(model, NGram):
        classes = model.emission.partition if model.emission else None
        read = [(feature.distance, feature.partition) for feature in model.features]
        if read == [(distance, classes) for distance in range(1, len(read) + 1)]:
            return model
    raise ClustlmError(f"The model {model.name} has no ARPA form. Use a word or a class n-gram.")


def _lines(listed: Listed, symbols: list[str], with_backoffs: bool) -> Iterator[str]:
    """Blocks of lines. Each is joined from ready-made strings, picked a column at a time."""
    first = np.array([f"\t{symbol}" for symbol in symbols], dtype=object)
    later = np.array([f" {symbol}" for symbol in symbols], dtype=object)
    rows = listed.symbols.cpu().numpy()
    log_probs = _Decimals(listed.log_probs.nan_to_num(neginf=_NEVER).clamp(max=0))
    log_backoffs = _Decimals(listed.log_backoffs, "\t") if with_backoffs else None
    for start in range(0, len(rows), _LINES_AT_ONCE):
        part = slice(start, start + _LINES_AT_ONCE)
        columns = [*log_probs[part], first[rows[part, 0]], *later[rows[part, 1:].T]]
        columns += log_backoffs[part] if log_backoffs else []
        pieces = ["\n"] * (len(columns[0]) * (len(columns) + 1))
        for i, column in enumerate(columns):
            pieces[i :: len(columns) + 1] = column.tolist()
        yield "".join(pieces)


class _Decimals:
    """Numbers with six decimals, each as two strings: `-1.234` and `567`."""

    def __init__(self, values: Tensor, prefix: str = "") -> None:
        millionths = (values.clamp(LOWEST, -LOWEST) * 1e6).round().to("cpu", torch.long).numpy()
        heads, self._tail = np.divmod(np.abs(millionths), 1000)
        self._head = 2 * heads + (millionths < 0)
        used = np.flatnonzero(np.bincount(self._head)).tolist()
        self._heads = np.empty(used[-1] + 1, dtype=object)
        self._heads[used] = [f"{prefix}{'-' * (i % 2)}{i // 2 / 1000:.3f}" for i in used]

    def __getitem__(self, part: slice) -> list[NDArray]:
        return [self._heads[self._head[part]], _THOUSANDTHS[self._tail[part]]]
