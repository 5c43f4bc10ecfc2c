"""A model from any file: a saved one of ours, ARPA, or class ARPA with its classes."""

from pathlib import Path

import torch

from clustlm.core import END, START, UNKNOWN, ClustlmError, Vocabulary, to_device
from clustlm.corpus.decoding import find_one
from clustlm.formats.arpa_reader import check_arpa, read_arpa
from clustlm.formats.class_lines import srilm_listing
from clustlm.formats.saved import load_values
from clustlm.formats.structure import is_saved, read_structure
from clustlm.lm.model import LanguageModel
from clustlm.lm.translated import translate, with_shares
from clustlm.methods.build import precheck

_CPU = torch.device("cpu")


def check_model_file(path: str, classes: str | None = None, encoding: str | None = None) -> None:
    """Refuse what is plainly not a model, without loading it."""
    place = find_one(path)
    if not is_saved(place):
        if place.is_file():  # a pipe can be read only once
            check_arpa(place, encoding)
    elif classes:
        raise ClustlmError(f"{place}: a saved model holds its own classes. Leave lm.classes out.")
    elif "model" not in read_structure(place)["root"]["dict"]:
        raise ClustlmError(f"{place}: holds classes but no model. Read it with clusterer=file.")


@precheck(check_model_file)
def read_model(
    path: str,
    classes: str | None = None,
    vocabulary: Vocabulary | None = None,
    device: torch.device = _CPU,
    encoding: str | None = None,
) -> LanguageModel:
    """The model in a run's folder, a saved folder or an ARPA file.

    `classes` is SRILM's classes file, if the ARPA file is over classes. With a `vocabulary` that
    is not the model's own, the result is normalised over that one. `encoding` is for files
    that are not UTF-8.
    """
    place = find_one(path)
    model: LanguageModel
    if is_saved(place):
        check_model_file(path, classes)
        model = load_values(place, device)["model"]
        if not isinstance(model, LanguageModel):
            raise ClustlmError(f"{place}: the saved model is damaged. Copy it again.")
        if vocabulary is not None and vocabulary.words == model.vocabulary.words:
            return model
    else:
        model = read_arpa(place, encoding)
        model = _expand(model, find_one(classes), encoding) if classes else model
        model = to_device(model, device)
    return model if vocabulary is None else translate(model, vocabulary)


def _expand(model: LanguageModel, path: Path, encoding: str | None) -> LanguageModel:
    """The word model of an n-gram over classes. Its symbols that are no class are words."""
    entries = [entry for entry in srilm_listing(path, encoding) if entry.word not in (START, END)]
    labels, symbols = {entry.label for entry in entries}, model.vocabulary
    if not labels or not labels <= symbols.index.keys() - {END}:
        raise ClustlmError(
            f"{path}: its classes are not those of the ARPA file. Give the two that go together."
        )
    members = {word: (word, 1.0) for word in symbols.words if word not in labels}
    for word, label, prob in entries:
        if word in members and members[word][0] != UNKNOWN:
            raise ClustlmError(
                f"{path}: {word[:40]!r} has more than one place in the model. "
                "Give each word one class, or expand the classes with SRILM first."
            )
        members[word] = (label, 1.0 if prob is None else max(prob, 1e-99))
    members.setdefault(UNKNOWN, (UNKNOWN, 1.0))
    # In its class, a trained <unk> is likelier than the rarest word, or is alone.
    label, prob = members[UNKNOWN]
    others = [p for word, (g, p) in members.items() if g == label and word != UNKNOWN]
    trained = symbols.trains_unknown or (label != UNKNOWN and prob > min(others, default=0))
    vocabulary = Vocabulary.from_counts({**dict.fromkeys(members, 1), UNKNOWN: int(trained)})
    symbol_of = symbols.encode(members[word][0] for word in vocabulary.words)
    weights = torch.tensor([members[word][1] for word in vocabulary.words], dtype=torch.float64)
    return with_shares(model, vocabulary, symbol_of, weights)
