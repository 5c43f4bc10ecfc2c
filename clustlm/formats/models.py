"""A model from any file: a saved one of ours, ARPA, or class ARPA with its classes."""

import torch

from clustlm.core import ClustlmError, Vocabulary, to_device
from clustlm.corpus.decoding import find_one
from clustlm.formats.arpa_reader import check_arpa, read_arpa
from clustlm.formats.class_arpa import with_classes
from clustlm.formats.saved import load_values
from clustlm.formats.structure import is_saved, read_structure
from clustlm.lm.model import LanguageModel
from clustlm.lm.translated import translate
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
        model = with_classes(model, find_one(classes), encoding) if classes else model
        model = to_device(model, device)
    return model if vocabulary is None else translate(model, vocabulary)
