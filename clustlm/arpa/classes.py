"""An ARPA file over classes, with SRILM's file of what each class expands to."""

from collections import Counter, defaultdict
from itertools import accumulate, chain, pairwise
from pathlib import Path

import torch

from clustlm.core import END, START, UNKNOWN, ClustlmError, Vocabulary
from clustlm.core.errors import log
from clustlm.formats.class_lines import srilm_listing
from clustlm.formats.classes import class_names
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.models.ngram import NGram

Rule = tuple[str, float, list[str]]
"""A class, P(words | class), and those words."""
Members = dict[str, list[tuple[float, str]]]
"""For each class by name: P(phrase | class) and the phrase, for each of its members."""


def with_classes(model: NGram, path: Path, encoding: str | None) -> Expansions:
    """The word model of an n-gram over classes. A symbol that is not a class stands for itself."""
    symbols, rules = model.vocabulary, _rules(path, encoding)
    labels = {label for label, _, _ in rules}
    if unused := labels - (symbols.index.keys() - {END}):
        if unused == labels:
            raise ClustlmError(
                f"{path}: its classes are not those of the ARPA file. Give the two that go "
                "together."
            )
        log.warning(
            f"{path}: {len(unused)} class(es) such as {min(unused)!r:.40} are not in the ARPA "
            "file, and are left out."
        )
        rules = [rule for rule in rules if rule[0] not in unused]
    if not rules:
        raise ClustlmError(f"{path}: holds no classes. Give lines of `CLASS [p] words`.")

    # <unk> counts as trained if it is alone in its class, or likelier than the rarest word there.
    unk = next((rule for rule in rules if rule[2] == [UNKNOWN]), None)
    others = [p for label, p, words in rules if unk and label == unk[0] and words != [UNKNOWN]]
    trained = symbols.trains_unknown or (unk is not None and unk[1] > min(others, default=0))
    plain = (word for word in symbols.words if word not in labels and not (unk and word == UNKNOWN))
    rules += [(word, 1.0, [word]) for word in plain]
    counts = dict.fromkeys(chain.from_iterable(words for _, _, words in rules), 1)
    vocabulary = Vocabulary.from_counts({**counts, UNKNOWN: int(trained)})
    rules.sort(key=lambda rule: vocabulary.index[rule[2][0]])
    return Expansions(
        model.name,
        vocabulary,
        model,
        symbols.encode(label for label, _, _ in rules),
        torch.tensor([max(prob, 1e-99) for _, prob, _ in rules], dtype=torch.float64),
        torch.tensor([0, *accumulate(len(words) for _, _, words in rules)]),
        vocabulary.encode(chain.from_iterable(words for _, _, words in rules)),
    )


def classes_of(model: Expansions) -> tuple[list[str], Members]:
    """The name of each symbol, and the members of each symbol that is a class.

    A symbol is a class unless it expands only to the word of the same name. A class that has the
    name of a word is renamed `CLASS-n`.
    """
    symbols, words = [*model.inner.vocabulary.words], model.vocabulary.words
    spelled = [*map(words.__getitem__, model.words.tolist())]
    phrases = (" ".join(spelled[start:end]) for start, end in pairwise(model.offsets.tolist()))
    rules = defaultdict[int, list[tuple[float, str]]](list)
    listed = zip(model.classes.tolist(), model.probs.tolist(), phrases, strict=True)
    for symbol, prob, phrase in listed:
        rules[symbol].append((prob, phrase))
    classes = [symbol for symbol in sorted(rules) if rules[symbol] != [(1.0, symbols[symbol])]]
    spare = class_names(model.vocabulary.with_words(symbols), len(classes))[1:]
    for symbol, name in zip(classes, spare, strict=True):
        symbols[symbol] = name if symbols[symbol] in model.vocabulary.index else symbols[symbol]
    return symbols, {symbols[symbol]: rules[symbol] for symbol in classes}


def _rules(path: Path, encoding: str | None) -> list[Rule]:
    """The file's expansions. If a class states no probabilities, its members are equally likely."""
    lines = [line for line in srilm_listing(path, encoding) if not {START, END} & {*line[2]}]
    sizes = Counter(label for label, _, _ in lines)
    stated = {label for label, prob, _ in lines if prob is not None}
    if even := [label for label, size in sizes.items() if size > 1 and label not in stated]:
        log.warning(
            f"{path}: classes such as {even[0]!r:.40} have no probabilities, so their members "
            "share evenly, as after SRILM's uniform-classes. SRILM itself would give each 1."
        )
    # As in SRILM, a repeated line replaces the earlier one.
    probs = {
        (label, *words): (1.0 if label in stated else 1 / sizes[label]) if prob is None else prob
        for label, prob, words in lines
    }
    totals: defaultdict[str, float] = defaultdict(float)
    for (label, *_), prob in probs.items():
        totals[label] += prob
    if off := [label for label, total in totals.items() if abs(total - 1) > 0.01]:
        log.warning(
            f"{path}: the probabilities of {off[0]!r:.40} sum to {totals[off[0]]:.3g}. As in SRILM "
            "they are used as they are, so the model is not normalised."
        )
    return [(label, prob, words) for (label, *words), prob in probs.items()]
