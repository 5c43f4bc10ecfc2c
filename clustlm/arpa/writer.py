"""`export=arpa`: choosing the form in which a model is written."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from clustlm.arpa.class_names import classes_beside
from clustlm.arpa.classes import Members, classes_of
from clustlm.arpa.conversion import to_backoff
from clustlm.arpa.lines import Lines, write_ngrams
from clustlm.core import ClustlmError, Corpus, Findings, Progress, silent, to_device
from clustlm.core.errors import log
from clustlm.core.files import write_text
from clustlm.formats.classes import class_names
from clustlm.lm.chains.backoff import from_listed
from clustlm.lm.chains.features import last_words
from clustlm.lm.model import LanguageModel, perplexity_of
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.models.ngram import NGram
from clustlm.lm.new_words.slots import as_trained
from clustlm.methods.build import method
from clustlm.methods.exports import Arpa


@method()
def write_arpa(
    path: Path,
    model: LanguageModel,
    *,
    keys: Arpa,
    test: Corpus | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    """Write any static model as one back-off model, and report the file's perplexity on `test`.

    If all `keys` have their defaults, a class n-gram is written over classes, with SRILM's file of
    classes beside it as `.classes`. Slots are filled with the phrases that training met.
    """
    given_words = model.vocabulary.words
    is_over_classes = keys == Arpa() and getattr(model.plain_ngram(), "emission", None)
    if model.vocabulary.seen_phrases and not (keys.classes or is_over_classes):
        model, test = as_trained(model), None  # that text holds the slots' tokens, and not words
    _check_words(path, model.vocabulary.words)
    vocabulary, plain, written = model.vocabulary, model.plain_ngram(), model
    members: Members = {}
    if plain and keys == Arpa() and not plain.emission:
        lines, symbols = Lines.of_model(plain), [*vocabulary.words]
    elif keys.classes or (plain and keys == Arpa()):
        lines, symbols, members = over_classes(model, replace(keys, classes=False), seed)
        rules = (f"{name} {p:.9g} {phrase}\n" for name in members for p, phrase in members[name])
        if members:
            write_text(path.with_suffix(".classes"), "".join(rules))
        if keys.classes or vocabulary.seen_phrases:
            test = None  # report no perplexity, because the file is not exactly the model
    else:
        orders = to_backoff(model, keys, seed, progress).listed()
        lines, symbols = Lines.of(orders), [*vocabulary.words]
        if test is not None:
            chain = to_device(from_listed(orders, len(symbols)), test.device)
            written = NGram("arpa", vocabulary, tuple(last_words(len(orders))), chain)
    if not members and (stale := classes_beside([*symbols, *given_words], path, None)):
        log.warning(f"{stale} is not this model's, but may be taken to go with {path}. Delete it.")
    is_trained, unknown_as = vocabulary.trains_unknown, vocabulary.unknown_in_arpa
    write_ngrams(path, lines, symbols, is_trained, bool(members), progress, unknown_as)
    sizes = lines.sizes
    metrics: dict[str, Any] = {"ngrams": sum(sizes), "by_order": sizes}
    note = f"{path.name}: {sum(sizes):,} n-grams up to order {len(sizes)}."
    if test is not None:
        rows = {name: perplexity_of(row, test) for name, row in model.breakdown(test).items()}
        in_file = original = [*rows.values()][-1]
        in_file = in_file if written is model else perplexity_of(written.log_probs(test), test)
        metrics |= {"perplexity": in_file, "model_perplexity": original}
        note += f" Its perplexity is {in_file:,.2f}, and the model's {original:,.2f}."
        if (word := rows.get("word", original)) > 1.001 * original:
            metrics["gain_kept"] = kept = (word - in_file) / (word - original)
            note += f" It keeps {kept:.0%} of the gain over the word model's {word:,.2f}."
    return Findings({"arpa": metrics}, notes=(note,))


def over_classes(model: LanguageModel, keys: Arpa, seed: int) -> tuple[Lines, list[str], Members]:
    """A model's n-grams over classes, the name of each symbol, and each class's members.

    Slots count as classes. A word that is in no class is a symbol of its own.
    """
    plain, model = model.plain_ngram(), as_trained(model)
    if plain and plain.emission and keys == Arpa() and not isinstance(model, Expansions):
        emission, words = plain.emission, model.vocabulary.words
        names = class_names(model.vocabulary, emission.size - 1)
        members: Members = {name: [] for name in names}
        columns = words, emission.classes.tolist(), emission.probs.tolist()
        for word, number, prob in zip(*columns, strict=True):
            members[names[number]].append((prob, word))
        return Lines.of_model(plain), names, {name: members[name] for name in names[1:]}
    if not isinstance(model, Expansions):
        return _listed(model, keys, seed), [*model.vocabulary.words], {}
    return _listed(model.inner, keys, seed), *classes_of(model)


def _listed(model: LanguageModel, keys: Arpa, seed: int) -> Lines:
    """A model's word n-grams: exact for a plain word model with default keys, else converted."""
    if (plain := model.plain_ngram()) and not plain.emission and keys == Arpa():
        return Lines.of_model(plain)
    return Lines.of(to_backoff(model, keys, seed).listed())


def _check_words(path: Path, symbols: Sequence[str]) -> None:
    if spaced := next((word for word in symbols if re.search(r"[ \t\r\n]", word)), None):
        raise ClustlmError(f"ARPA cannot hold the word {spaced[:40]!r}. Replace its spaces.")
    if "<UNK>" in symbols:
        log.warning(f"{path}: KenLM will take the word <UNK> for <unk>. Rename it in the text.")
