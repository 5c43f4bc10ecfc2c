"""Saving a filled model as its phrases alone. `opening.py` joins them to their base again."""

import os
from pathlib import Path

from clustlm.core import ClustlmError
from clustlm.core.files import sparing
from clustlm.formats.saved import Writer, save_values
from clustlm.formats.structure import base_of, checksum_of
from clustlm.formats.tensors import array_checksum
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.difference import AddedPhrases
from clustlm.opening import open_file
from clustlm.pipeline.guards import model_files
from clustlm.text.paths import find_one


def save_phrases(folder: Path, filled: LanguageModel, base: Path) -> None:
    """Write what `filled` adds to the model in the file or folder `base`."""
    if not isinstance(filled, Expansions):
        raise ClustlmError("Only the result of fill or add_words has a base. Leave out base=.")
    place = base_of(named := find_one(base)) or named
    model, inner = open_file(place).model(), _content(filled.inner)
    is_nested = not (isinstance(model, Expansions) and _content(model.inner) == inner)
    if is_nested and _content(model) != inner:
        raise ClustlmError(f"{base}: the model was not filled from this one. Give its own base.")
    # The first path still holds if both are moved together, and the second if only the phrases are.
    paths = [str(place.resolve())]
    if place.resolve().drive == folder.resolve().drive:
        paths.insert(0, Path(os.path.relpath(place.resolve(), folder.resolve())).as_posix())
    values = {"phrases": AddedPhrases.of(filled, model, is_nested), "base": paths}
    with sparing(model_files(place)):
        save_values(folder, values | {"checksum": checksum_of(place)})


def _content(model: LanguageModel) -> str:
    structure, tensors = Writer().flattened({"model": model})
    return structure(array_checksum(tensors))
