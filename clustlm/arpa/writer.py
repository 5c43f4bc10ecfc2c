"""ARPA files that KenLM, the strictest of their readers, accepts."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.arpa.classes import Members, classes_of
from clustlm.arpa.conversion import to_backoff
from clustlm.arpa.reader import UNKNOWN_IS_TRAINED, UNKNOWN_IS_UNTRAINED
from clustlm.core import START, UNKNOWN, ClustlmError, Corpus, Findings, to_device
from clustlm.core.files import write_text, writing
from clustlm.formats.classes import class_names
from clustlm.lm.chains.backoff import Listed, from_listed, to_listed
from clustlm.lm.chains.features import last_words
from clustlm.lm.model import LanguageModel, perplexity_of
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.models.ngram import NGram
from clustlm.lm.new_words.slots import as_trained
from clustlm.methods.build import method
from clustlm.methods.exports import Arpa

log = logging.getLogger(__name__)

LOWEST = -100
_NEVER = -99
"""The customary log probability of `<s>`."""
_LINES_AT_ONCE = 1 << 15
_THOUSANDTHS = np.array([f"{i:03}" for i in range(1000)], dtype=object)


@method()
def write_arpa(
    path: Path, model: LanguageModel, *, keys: Arpa, test: Corpus | None = None, seed: int = 0
) -> Findings:
    """Write any static model as one back-off model, and report the file's perplexity on `test`.

    If all `keys` have their defaults, a class n-gram is written over classes, with SRILM's file of
    classes beside it as `.classes`.
    """
    _check_words(path, model.vocabulary.words)
    vocabulary, emission = model.vocabulary, getattr(model.plain_ngram(), "emission", None)
    if keys.classes or (emission and keys == Arpa()):
        orders, symbols, members = over_classes(model, replace(keys, classes=False), seed)
        lines = (f"{name} {p:.9g} {phrase}\n" for name in members for p, phrase in members[name])
        if members:
            write_text(path.with_suffix(".classes"), "".join(lines))
    else:
        orders, symbols, members, emission = (
            _listed(model, keys, seed),
            [*vocabulary.words],
            {},
            None,
        )
    write_ngrams(path, orders, symbols, vocabulary.trains_unknown, bool(members))
    sizes = [len(listed.symbols) for listed in orders]
    metrics: dict[str, Any] = {"ngrams": sum(sizes), "by_order": sizes}
    note = f"{path.name}: {sum(sizes):,} n-grams up to order {len(sizes)}."
    if test is not None and (not members or (emission and len(symbols) == emission.size)):
        chain = to_device(from_listed(to_device(tuple(orders), "cpu"), len(symbols)), test.device)
        features = tuple(last_words(len(orders), emission.partition if emission else None))
        written = NGram("arpa", vocabulary, features, chain, emission)
        rows = {name: perplexity_of(row, test) for name, row in model.breakdown(test).items()}
        own, original = perplexity_of(written.log_probs(test), test), [*rows.values()][-1]
        metrics |= {"perplexity": own, "model_perplexity": original}
        note += f" Its perplexity is {own:,.2f}, and the model's {original:,.2f}."
        if (word := rows.get("word", original)) > 1.001 * original:
            metrics["gain_kept"] = kept = (word - own) / (word - original)
            note += f" It keeps {kept:.0%} of the gain over the word model's {word:,.2f}."
    return Findings({"arpa": metrics}, notes=(note,))


def over_classes(
    model: LanguageModel, keys: Arpa, seed: int
) -> tuple[list[Listed], list[str], Members]:
    """The n-grams over a model's classes or slots and its other words, those symbols' names, and
    the members of each class."""
    plain, model = model.plain_ngram(), as_trained(model)
    if plain and plain.emission and keys == Arpa() and not isinstance(model, Expansions):
        emission, words = plain.emission, model.vocabulary.words
        names = class_names(model.vocabulary, emission.size - 1)
        members: Members = {name: [] for name in names}
        for word, number, prob in zip(
            words, emission.classes.tolist(), emission.probs.tolist(), strict=True
        ):
            members[names[number]].append((prob, word))
        return to_listed(plain.chain), names, {name: members[name] for name in names[1:]}
    if not isinstance(model, Expansions):
        return _listed(model, keys, seed), [*model.vocabulary.words], {}
    return _listed(model.inner, keys, seed), *classes_of(model)


def _listed(model: LanguageModel, keys: Arpa, seed: int) -> list[Listed]:
    """The n-grams of words. A word model's own are exact, and any other is converted."""
    if (plain := model.plain_ngram()) and not plain.emission and keys == Arpa():
        return to_listed(plain.chain)
    return to_backoff(model, keys, seed).listed()


def _check_words(path: Path, symbols: Sequence[str]) -> None:
    if spaced := next((word for word in symbols if re.search(r"[ \t\r\n]", word)), None):
        raise ClustlmError(f"ARPA cannot hold the word {spaced[:40]!r}. Replace its spaces.")
    if "<UNK>" in symbols:
        log.warning("%s: KenLM will take the word <UNK> for <unk>. Rename it in the text.", path)


def write_ngrams(
    path: Path, orders: list[Listed], symbols: list[str], trains_unknown: bool, is_classes: bool
) -> None:
    """Write an ARPA file. `is_classes` says that some of its `symbols` are classes."""
    sizes = [len(listed.symbols) for listed in orders]
    sizes += [0] * (len(sizes) == 1)  # KenLM loads a unigram only if it has a bigram section
    with writing(path) as file:
        if trains_unknown and (is_classes or not _shows(orders, symbols.index(UNKNOWN))):
            file.write(UNKNOWN_IS_TRAINED)
        if not (trains_unknown or is_classes) and _shows(orders, symbols.index(UNKNOWN)):
            file.write(UNKNOWN_IS_UNTRAINED)
        file.write("\\data\\\n")
        file.writelines(f"ngram {n}={size}\n" for n, size in enumerate(sizes, start=1))
        for n, size in enumerate(sizes, start=1):
            file.write(f"\n\\{n}-grams:\n")
            if size:
                file.writelines(_lines(orders[n - 1], [*symbols, START], n < len(orders)))
        file.write("\n\\end\\\n")


def _shows(orders: list[Listed], word: int) -> bool:
    """Whether a word is in a bigram, from which a reader can tell that it was trained."""
    return len(orders) > 1 and bool((orders[1].symbols == word).any())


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
