"""Opening a model or classes from any kind of file. Every entry point uses this module.

`open_file` detects the kind of file and returns an `OpenedFile`, whose methods load the content in
the form that the caller needs. torch is imported only for the forms that need it, so that the shell
commands start quickly.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, cast
from weakref import WeakValueDictionary

from clustlm.arpa.binary.layout import TRIE, BinaryFile, is_kenlm_binary
from clustlm.core.errors import ClustlmError
from clustlm.core.memory import fits
from clustlm.formats.class_lines import read_listing
from clustlm.formats.mapped import stored_values, values_for_lookup
from clustlm.formats.structure import (
    TENSORS,
    base_of,
    checksum_of,
    is_saved,
    read_structure,
    reading,
    saved_place,
)
from clustlm.methods.build import precheck
from clustlm.text.lines import text_blocks
from clustlm.text.paths import FilePath, find_one

if TYPE_CHECKING:
    import torch

    from clustlm.core import Clustering, Vocabulary
    from clustlm.lm.model import LanguageModel


def open_file(
    path: FilePath, classes: FilePath | None = None, encoding: str | None = None
) -> "OpenedFile":
    """Recognise a saved model, an ARPA file, a binary file of KenLM or a class file.

    `classes` is SRILM's file of classes for an ARPA file. `encoding` is for files that are not
    UTF-8.
    """
    place = find_one(path)
    kind: type[OpenedFile] = SavedFolder
    if place.is_file() and is_kenlm_binary(place):
        kind = KenlmBinary
    elif place.is_file() and not is_saved(place):
        start = next(text_blocks(place, encoding, lenient=True), "")
        is_arpa = ".arpa" in place.suffixes or "\\data\\" in map(str.strip, start.split("\n"))
        kind = ArpaFile if is_arpa else ClassList
    elif not is_saved(place):
        kind = Pipe
    elif base_of(place):
        kind = PhrasesOnly
    if classes and not issubclass(kind, ArpaFile):
        raise ClustlmError(
            f"{place}: is no ARPA file, and only those take a file of classes. A saved model holds "
            "its own. Leave the classes out."
        )
    return kind(place, find_one(classes) if classes else None, encoding)


@dataclass(frozen=True)
class OpenedFile:
    """A recognised file that is not loaded yet. Each subclass overrides the forms it supports."""

    path: Path
    classes: Path | None
    encoding: str | None
    is_literal: bool = False
    """Whether to ignore a `.classes` file beside an ARPA file, as KenLM does."""

    @property
    def has_model(self) -> bool:
        """Whether it holds a model."""
        return True

    def check_model(self) -> None:
        """Raise an error if the file is clearly not a complete model. Much faster than loading."""

    def model(self, device: Any = "cpu") -> "LanguageModel":
        """The model."""
        from clustlm.formats.saved import restore

        return restore(self.quick_model(), device)

    def quick_model(self) -> Any:
        """The model on the CPU. Where the compiled look-up needs no more, it is only a `Stored`."""
        self._refuse("has no \\data\\ line. Give an ARPA file, or a run's folder")

    def clustering(self, vocabulary: "Vocabulary | None", device: Any) -> "Clustering":
        """The classes over `vocabulary`, or over the file's own words if that is None."""
        self._refuse(_NO_CLASSES)

    def labels(self) -> tuple[dict[str, str], Any]:
        """The name of each word's class, and the `Reading` of those words if it is known."""
        self._refuse(_NO_CLASSES)

    def _refuse(self, cause: str) -> NoReturn:
        raise ClustlmError(f"{self.path}: {cause}.")


_NO_CLASSES = "holds no classes. Give a file of classes, or a run that had a clusterer"


class SavedFolder(OpenedFile):
    """A run's folder, what `clustlm.save` wrote, or a model in one file, compact or not."""

    @property
    def has_model(self) -> bool:
        """Whether it holds a model."""
        return "model" in read_structure(self.path)["root"]["dict"]

    def check_model(self) -> None:
        """Refuse a folder that holds only classes."""
        if not self.has_model:
            remedy = "Train one without lm=none, or use clusterer=file"
            self._refuse(f"holds classes but no model. {remedy}")

    def model(self, device: Any = "cpu") -> "LanguageModel":
        """The model. If the memory has no room for its tables, they stay in their file."""
        from clustlm.formats.saved import load_values
        from clustlm.lm.model import LanguageModel

        self.check_model()
        with reading(place := saved_place(self.path)):
            size = (place / TENSORS if place.is_dir() else place).stat().st_size
        model = load_values(self.path, device, paged=not fits(size))["model"]
        if not isinstance(model, LanguageModel):
            self._refuse("the saved model is damaged. Copy it again")
        return model

    def quick_model(self) -> Any:
        from clustlm.compiled.lookup import lookup_of

        stored = values_for_lookup(self.path).get("model")
        with reading(self.path):
            is_enough = lookup_of(stored)
        return stored if is_enough else self.model()

    def clustering(self, vocabulary: "Vocabulary | None", device: Any) -> "Clustering":
        """The classes of the run's clusterer."""
        from clustlm.clustering.starts import place_unseen
        from clustlm.core import Clustering, Findings
        from clustlm.formats.saved import load_values

        values = load_values(self.path, device)
        if not isinstance(found := values.get("clustering"), Clustering):
            self._refuse(_NO_CLASSES)
        pairs, numbers = values.get("class_pairs"), found.partition
        if not vocabulary:
            found = replace(found, partition=replace(numbers, pairs=pairs))
        else:
            found = found.on(vocabulary, lambda words, labels: place_unseen(words, labels, labels))
        return replace(found, findings=Findings(notes=(f"Classes: {self.path}.",)), numbers=numbers)

    def labels(self) -> tuple[dict[str, str], Any]:
        """The number of each word's class."""
        if not (clustering := stored_values(self.path).get("clustering")):
            self._refuse(_NO_CLASSES)
        words, numbers = clustering.partition.vocabulary, clustering.partition.class_of.tolist()
        return dict(zip(words.words, map(str, numbers), strict=True)), words.reading


class PhrasesOnly(OpenedFile):
    """A filled model that was saved as its phrases alone."""

    _bases: ClassVar[WeakValueDictionary[tuple[str, str], Any]] = WeakValueDictionary()
    """By checksum and device, the bases that are in use, so that their users share one copy."""

    def model(self, device: Any = "cpu") -> "LanguageModel":
        """The base, with the phrases added."""
        from clustlm.formats.saved import load_values

        key = checksum_of(place := cast(Path, base_of(self.path))), str(device)
        if (base := self._bases.get(key)) is None:
            base = self._bases[key] = open_file(place).model(device)
        return load_values(self.path, "cpu")["phrases"].added_to(base)

    def quick_model(self) -> Any:
        return self.model()


class ArpaFile(OpenedFile):
    """An ARPA file over words, or over classes."""

    def check_model(self) -> None:
        """Refuse a faulty header, or a file that is cut short."""
        from clustlm.arpa.reader import check_arpa

        check_arpa(self.path, self.encoding)

    def quick_model(self) -> Any:
        """The model, expanded by the given class file or by one found beside the ARPA file."""
        from clustlm.arpa.class_names import classes_beside, warn_if_over_classes
        from clustlm.arpa.reader import read_arpa_arrays

        model, literal = read_arpa_arrays(self.path, self.encoding), self.is_literal
        words = model.vocabulary.words
        found = self.classes or (not literal and classes_beside(words, self.path, self.encoding))
        if found:
            from clustlm.arpa.classes import with_classes
            from clustlm.formats.saved import restore

            return with_classes(restore(model), found, self.encoding)
        remedy = "Give their file as lm.classes, or put it beside this one as NAME.classes"
        remedy = "Give the result of clustlm.load" if literal else remedy
        warn_if_over_classes(words, self.path, remedy)
        return model


class KenlmBinary(OpenedFile):
    """What KenLM's `build_binary` wrote."""

    def check_model(self) -> None:
        """Refuse a faulty header."""
        BinaryFile.open(self.path)

    def quick_model(self) -> Any:
        """The model. A trie is unpacked to an n-gram model, and hash tables are used in place."""
        from clustlm.arpa.binary.probing import read_probing
        from clustlm.arpa.binary.trie import read_trie

        file = BinaryFile.open(self.path, self.encoding)
        return read_trie(file) if file.kind >= TRIE else read_probing(file)


class ClassList(OpenedFile):
    """A class file of ours, mkcls, ClusterCat, Brown or SRILM."""

    @property
    def has_model(self) -> bool:
        """False, because a class file holds no model."""
        return False

    def check_model(self) -> None:
        """Always raise an error, because a class file holds no model."""
        self.quick_model()

    def clustering(self, vocabulary: "Vocabulary | None", device: Any) -> "Clustering":
        """The classes. With no text, each listed word counts as seen once."""
        from clustlm.core import to_device
        from clustlm.formats.classes import listed_classes, listed_words

        vocabulary = vocabulary or to_device(listed_words(self.path, self.encoding), device)
        return listed_classes(self.path, vocabulary, self.encoding)

    def labels(self) -> tuple[dict[str, str], Any]:
        """The file's own names for the classes."""
        return read_listing(self.path, None, self.encoding).labels(), None


class Pipe(ArpaFile, ClassList):
    """A pipe, which is assumed to hold whatever the caller asks for.

    It can be read only once, so its content cannot be inspected first.
    """

    has_model = True

    def check_model(self) -> None:
        """Check nothing, because that would consume the pipe."""


def check_model_file(path: str, classes: str | None = None, encoding: str | None = None) -> None:
    """Refuse what is plainly not a model, without loading it."""
    open_file(path, classes, encoding).check_model()


@precheck(check_model_file)
def read_model(
    path: str,
    classes: str | None = None,
    vocabulary: "Vocabulary | None" = None,
    device: "torch.device | str" = "cpu",
    encoding: str | None = None,
) -> "LanguageModel":
    """Load the model for `lm=file`.

    If `vocabulary` is given, the model is renormalised over it, unless it is a saved model that
    already has those words.
    """
    from clustlm.lm.models.translated import translate

    opened = open_file(path, classes, encoding)
    model = opened.model(device)
    is_saved_here = isinstance(opened, SavedFolder | PhrasesOnly)
    is_same = vocabulary and is_saved_here and vocabulary.has_words_of(model.vocabulary)
    return model if vocabulary is None or is_same else translate(model, vocabulary)


def read_classes(path: str, vocabulary: "Vocabulary", encoding: str | None = None) -> "Clustering":
    """Load the classes for `clusterer=file`."""
    return open_file(path, None, encoding).clustering(vocabulary, vocabulary.device)
