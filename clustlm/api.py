"""The Python API: the methods of the command line, with their keys as keyword arguments."""

import dataclasses
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from types import EllipsisType
from typing import Any

import torch

from clustlm.adaptation.adapted import Adapted
from clustlm.clustering.judge import sparse_pair_counts, warn_of_collapse
from clustlm.clustering.merging.word_similarity import WordSimilarity
from clustlm.clustering.starts import partition_of
from clustlm.compiled.parts import is_from_counts
from clustlm.core import Clustering, ClustlmError, Corpus, Findings, Partition, Vocabulary
from clustlm.core.device import choose_device, within_memory
from clustlm.core.files import check_writable, sparing, together
from clustlm.core.memory import release_freed
from clustlm.core.progress import Progress, silent
from clustlm.data.sentences import Sentences, corpus_of, lines_of, read_before, sources_of
from clustlm.data.sources import NO_TEXT
from clustlm.data.text import Text
from clustlm.formats.catalogues import read_catalogue, read_likenesses
from clustlm.formats.classes import warn_of_unused
from clustlm.formats.saved import save_values
from clustlm.lm.checks import check_model
from clustlm.lm.fitting.held_out import HeldOutWatch
from clustlm.lm.fitting.overlap import warn_if_trained_on
from clustlm.lm.fitting.refit import refit
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.mixture import mix_models
from clustlm.lm.new_words.likeness import add_phrases
from clustlm.lm.new_words.slots import as_trained, fill_slots
from clustlm.methods.build import CLASSES, Inputs, check_ahead, check_fit, choose, needs
from clustlm.methods.clusterers import Similarity
from clustlm.methods.models import Added
from clustlm.methods.run import Root
from clustlm.methods.table import TABLE, Settings, row_for_file, row_of
from clustlm.opening import open_file, read_classes
from clustlm.pipeline.bars import with_bars
from clustlm.pipeline.budget import with_budget
from clustlm.pipeline.guards import files_of, input_files
from clustlm.pipeline.inputs import cheapest_reader, open_sources, results
from clustlm.pipeline.phrases_only import save_phrases
from clustlm.pipeline.placement import Placer
from clustlm.text.paths import FilePath, Paths


@with_bars("reading")
def read(
    train: Paths | None = None, *, method: str | None = None, device: str = Root.device, **keys: Any
) -> Text:
    """A data set, with any key of `data`. Nothing is held out of it.

    `method` is an option of `data`: by default `conllu` for such a file, and else `text`.
    """
    row = row_for_file("data", train)
    keys = keys if train is None else {"train": train, **keys}
    sources, data = open_sources(choose("data", method or (row and row.name), keys))
    if sources.train is NO_TEXT:
        raise ClustlmError("There is no training text. Give it as the first argument.")
    reader = cheapest_reader(sources, ["train"], data)
    return Placer(str(device)).with_room("The text", partial(Text.read, reader))


@with_bars("clustering")
def cluster(
    sentences: Sentences,
    num_classes: int | EllipsisType | None = ...,
    *,
    method: str | Callable[..., Any] | None = None,
    dev: Sentences | None = None,
    device: str = Root.device,
    seed: int = Root.seed,
    progress: Progress = silent,
    resume: Any = None,
    **keys: Any,
) -> Partition:
    """Word classes by any option of `clusterer`, or by a function of your own, with its keys.

    The default method is `exchange`. Without `num_classes` it is `leaving_one_out`, which finds the
    number of classes itself. With `dev`, each step that `progress` gets has the class bigram's
    `held_out_perplexity` among its values.
    """
    if num_classes is not ... and (method or num_classes is not None):
        keys["num_classes"] = num_classes
    default = "exchange" if "num_classes" in keys else "leaving_one_out"
    step = choose("clusterer", method or default, keys)
    inputs = {**_text(sentences, device, step).inputs(_seed(seed), progress, dev=dev)}
    if dev is not None and progress is not silent:
        watch = HeldOutWatch(inputs["bigrams"](), inputs["dev"](), progress)
        inputs["progress"] = lambda: watch
    found = _build(step, {**inputs, "resume": lambda: resume}, "clusterer", device)
    warn_of_collapse(found.partition, row_of(step).keys.against_collapse)
    pairs = sparse_pair_counts(inputs["bigrams"](), found.partition)
    return dataclasses.replace(found.as_partition(), pairs=pairs)


def similarity(
    sentences: Sentences, side: str = Similarity.side, *, device: str = Root.device
) -> WordSimilarity:
    """How alike words are, by their `left`, `right` or `both` neighbours. See its `nearest`."""
    step = choose("clusterer", "similarity", {"side": side})
    return WordSimilarity.from_bigrams(_text(sentences, device, step).bigrams, side)


@with_bars("estimating")
@with_budget
def train(
    sentences: Sentences,
    classes: Mapping[str, Any] | os.PathLike[str] | None = None,
    *,
    method: str | Callable[..., Any] | None = None,
    dev: Sentences | None = None,
    device: str = Root.device,
    seed: int = Root.seed,
    memory: str | int | None = Root.memory,
    progress: Progress = silent,
    **keys: Any,
) -> LanguageModel:
    """A model by any option of `lm`: by default `word`, or with `classes` it is `class_word`.

    Weights and discounts are tuned on `dev`, or on the dev text given to `read`. If there is
    neither, they are tuned on the last twentieth of the sentences, with a model trained on the
    rest. The returned model is then trained on all the sentences, unless `method` is a function or
    class of your own, which could not keep its tuning. `memory`, such as "600M", is the most that
    the call may add to the process.
    """
    if isinstance(keys.get("components"), dict):
        keys["components"] = {name: _component(part) for name, part in keys["components"].items()}
    step = choose("lm", method or ("word" if classes is None else "class_word"), keys)
    text = _text(sentences, device, step)
    clustering = None if classes is None else _clustering(classes, text)
    if isinstance(classes, Mapping) and not isinstance(classes, Partition):
        text = text.with_words([*map(text.vocabulary.spelling.word, classes)])
    elif isinstance(classes, Partition) and classes.vocabulary.counts.max() <= 1:  # from a file
        warn_of_unused("The classes", classes, text.vocabulary)
    if clustering and needs(step).keys().isdisjoint(CLASSES):
        warnings.warn(
            f"lm={getattr(method, '__name__', method)} does not use the classes that it was given.",
            stacklevel=2,
        )

    def estimate(text: Text, dev: Sentences | None) -> LanguageModel:
        inputs = text.inputs(_seed(seed), progress, dev=dev)
        made = results(clustering and clustering.on(text.vocabulary))
        return _build(step, {**inputs, **made}, "lm", device)

    if dev is not None or text.dev or not needs(step).get("dev"):
        return estimate(text, dev)
    rest, held_out = text.without_end()
    if callable(method):
        return estimate(rest, held_out)
    return refit(lambda: estimate(rest, held_out), lambda: estimate(text, held_out))


@with_bars("adapting")
def adapt(
    model: LanguageModel,
    documents: Iterable[Sentences] | Sentences,
    *,
    dev: Iterable[Sentences] | Sentences | None = None,
    method: str | Callable[..., Any] = "combined",
    seed: int = Root.seed,
    progress: Progress = silent,
    **keys: Any,
) -> Adapted:
    """`model`, made to adapt to the document so far, by any option of `adaptation`, with its keys.

    `documents` are the training text. `dev` holds documents that `model` has not seen. Each of the
    two is a `Path`, a result of `read`, or a list of documents.
    """
    step, made = choose("adaptation", method, keys), results(None, _model(model))
    like = documents if isinstance(documents, Text) else None  # for reading `adaptation.text`
    text = Text.of(_documents(documents, model.vocabulary), like)
    dev = like.dev if like and dev is None else dev
    held_out = None if dev is None else _documents(dev, model.vocabulary)
    inputs = text.inputs(_seed(seed), progress, dev=held_out)
    return _build(step, {**inputs, **made}, "adaptation")


def fill(
    model: LanguageModel,
    catalogue: Mapping[str, Any] | FilePath,
    *,
    replace: bool = False,
    encoding: str | None = None,
) -> LanguageModel:
    """A new model over plain words, whose slots hold the phrases of `catalogue` too.

    That is a file, a folder, or a dict from each slot to its phrases or to {phrase: weight}. Any
    word of the model can be a slot. With `replace`, those slots forget their other phrases.
    """
    if not isinstance(catalogue, Mapping):
        catalogue = _path(catalogue)
    filled = within_memory(
        lambda: fill_slots(_model(model), read_catalogue(catalogue, encoding), replace=replace)
    )
    release_freed()
    return filled


def add_words(
    model: LanguageModel,
    phrases: Mapping[str, Any] | Iterable[str] | os.PathLike[str],
    examples: Sentences | None = None,
    *,
    encoding: str | None = None,
    **keys: Any,
) -> LanguageModel:
    """A new model that knows `phrases`: a dict from each to some known words, a list, or a file.

    A phrase is used like its known words, or else as in the `examples`, or else like the rare
    words. `count` is how often each counts as seen in training.
    """
    like, count = read_likenesses(phrases, encoding), Added.of(keys, "").count
    lines = [] if examples is None else lines_of(examples, _model(model).vocabulary)
    texts = [line if isinstance(line, str) else " ".join(line) for line in lines]
    return within_memory(lambda: add_phrases(_model(model), like, texts, count))


@with_bars("writing")
@with_budget
def export(
    value: LanguageModel | Sequence[LanguageModel] | Mapping[str, Any] | Sentences,
    path: FilePath,
    format: str | None = None,
    *,
    test: Sentences | None = None,
    dev: Sentences | None = None,
    weights: Sequence[float] | None = None,
    seed: int = Root.seed,
    memory: str | int | None = Root.memory,
    progress: Progress = silent,
    **keys: Any,
) -> dict[str, Any]:
    """Write a model, classes or a text's counts in any format of `export`.

    The file's suffix gives the default `format`. `scores` needs the `test` text as well.
    A list of models is mixed, with the given `weights` or with those that suit `dev`. The result
    holds what a run would add to metrics.json, such as an ARPA file's size and its perplexity on
    `test`, or else on `dev`. A compact file with a `size` is tuned on `dev` too. `memory` is as in
    `train`.
    """
    place = _path(path)
    if not (row := row_for_file("export", place)) and format is None:
        names = ", ".join(TABLE["export"])
        raise ClustlmError(
            f"{place}: the name does not tell the format. Give format=, one of {names}."
        )
    name = format or (row.name if row else "")
    step = choose("export", name, keys)
    with sparing([*input_files(step), *chain(*map(_files_in, (value, test, dev)))]), together():
        check_writable(place)
        metrics: dict[str, Any] = {}
        if isinstance(value, list | tuple) and value and isinstance(value[0], LanguageModel):
            dev = [*dev] if isinstance(dev, Iterator) else dev
            value = [*map(_model, value)]
            if name == "arpa" and not keys.get("classes"):  # a mixture could no longer be filled
                value = [*map(as_trained, value)]
            mixture = mix_models(value, weights, dev)
            if dev is not None:
                warn_if_trained_on(value, dev)
            metrics, test = {"weights": mixture.weights.tolist()}, dev if test is None else test
            stays = len(value) == 1 and (name == "pack" or _stays_as_it_is(value[0], keys))
            value = value[0] if stays else mixture
        elif weights is not None or (dev is not None and "dev" not in needs(step)):
            raise ClustlmError("weights and dev are for mixing. Give a list of models.")
        elif test is not None and "test" not in needs(step):
            message = f"export={name} does not use the test text that it was given."
            warnings.warn(message, stacklevel=2)
        inputs = {"path": lambda: place, "seed": lambda: _seed(seed), "progress": lambda: progress}
        made = {**_exported(value, {"test": test, "dev": dev}, step), **inputs}
        return metrics | (_build(step, made, f"export={name}") or Findings()).metrics.get(name, {})


def save(
    value: LanguageModel | Partition, folder: FilePath, *, base: FilePath | None = None
) -> None:
    """Write a model or classes to a folder, as safetensors and JSON.

    `base` is the saved model that `value` was filled from. Then only the phrases are written, with
    the base's path and checksum, and the folder opens as long as the base is there.
    """
    place = _path(folder)
    if place.suffix and row_for_file("export", place):
        message = f"save writes {place} as a folder of clustlm's own. For that format, use export."
        warnings.warn(message, stacklevel=2)
    if base is not None:
        save_phrases(place, _model(value), _path(base))
    elif isinstance(value, Partition):
        save_values(place, {"clustering": Clustering.of(value), "class_pairs": value.pairs})
    else:
        save_values(place, {"model": _model(value)})


def load(
    path: FilePath,
    *,
    device: str = Root.device,
    classes: FilePath | None = None,
    encoding: str | None = None,
) -> LanguageModel | Any:
    """Load a saved model, a run's folder, an ARPA or binary KenLM file, or a class file.

    A folder that holds no model gives its classes. `classes` is SRILM's file of classes, for an
    ARPA file over classes. By default it is looked for beside the ARPA file, as NAME.classes.
    """
    opened = open_file(_path(path), classes and _path(classes), encoding)
    if opened.has_model:
        return Placer(str(device)).with_room("The model", opened.model)
    return opened.clustering(None, _device(device)).as_partition()


def _files_in(text: Any) -> list[Path]:
    """The files that a text is read from, if any."""
    if isinstance(text, Text):
        return text.reader.sources.files
    items = text if isinstance(text, list | tuple) else [text]
    return [file for item in items if isinstance(item, os.PathLike) for file in files_of(item)]


def _stays_as_it_is(model: LanguageModel, keys: dict[str, Any]) -> bool:
    """Whether a lone model is exported itself, and not as a mixture of one.

    A mixture turns a class n-gram into words, and normalises another tool's n-grams for pruning.
    """
    if not (plain := model.plain_ngram()) or keys.get("classes"):
        return True
    return not plain.emission and (is_from_counts(plain) or not any(keys.values()))


def _exported(value: Any, texts: dict[str, Any], step: Settings) -> Inputs:
    """The inputs that a model, classes or a text give to an export."""
    if isinstance(value, LanguageModel):
        given = {name: text for name, text in texts.items() if text is not None}
        scored = {name: partial(corpus_of, text, value.vocabulary) for name, text in given.items()}
        return {**results(None, value), **scored, "device": lambda: value.vocabulary.device}
    if isinstance(value, Mapping):
        classes = _clustering(value, None)
        return {**results(classes), "device": lambda: classes.partition.vocabulary.device}
    return _text(value, "cpu", step).inputs(Root.seed, silent)


def _build(step: Settings, inputs: Inputs, name: str, device: Any = Root.device) -> Any:
    """Check a step and run it, where its text or its model is."""
    check_fit(step, name, inputs)
    placer = Placer(str(device), inputs["device"]())
    placer.check(lambda given: check_ahead(step, given, []), inputs)
    return placer.build(step, inputs, name)


def _text(sentences: Sentences, device: str, step: Settings) -> Text:
    """The training text as a `Text`. A file's tokens stay in memory only if `step` needs them."""
    if isinstance(sentences, Text):
        return sentences if device == Root.device else sentences.to(_device(device))
    if (corpus := read_before(sentences)) is not None:
        return Text.of(corpus).to(_device(device))
    sources = sources_of(sentences)
    reader = cheapest_reader(sources, needs(step) if sources.train.files else ["train"])
    # A text that lacks the tags which the step needs is refused before it is read.
    check_fit(step, row_of(step).keys.group, needs(step).keys() - {"tags"} | {*reader.offers()})
    return Placer(str(device)).with_room("The text", partial(Text.read, reader))


def _documents(documents: Any, vocabulary: Vocabulary) -> Corpus:
    """A list of documents, or one text, as a corpus. Blank lines inside a document are dropped."""
    if isinstance(documents, os.PathLike) or read_before(documents) is not None:
        return corpus_of(documents, vocabulary)
    if isinstance(documents, str) or not isinstance(documents, Iterable):
        documents = [documents]
    given = (lines_of(text, vocabulary) for text in documents)
    texts = ([_unbroken(item) for item in text if "".join(item).strip()] for text in given)
    if not any(lines := [line for text in texts for line in (*text, "")]):
        raise ClustlmError("Adaptation needs training and held-out documents with words in them.")
    return corpus_of(lines, vocabulary)


def _unbroken(item: Any) -> Any:
    return re.sub(r"\n\s*\n", "\n", item.strip()) if isinstance(item, str) else item


def _clustering(classes: Any, text: Text | None) -> Clustering:
    if isinstance(classes, Partition | Clustering):
        return classes if isinstance(classes, Clustering) else Clustering.of(classes)
    if isinstance(classes, os.PathLike) and text:
        encoding = text.reader.sources.reading.encoding
        return read_classes(os.fspath(classes), text.vocabulary, encoding)
    return Clustering(partition_of(classes))


def _component(part: Any) -> Any:
    """A mixture's component is a model, a method, or a dict of `method` and its keys."""
    if isinstance(part, LanguageModel):
        return _model(part)
    keys = {"method": part} if isinstance(part, str) or callable(part) else part
    if not (isinstance(keys, dict) and "method" in keys):
        return part
    return choose("lm", keys["method"], {k: v for k, v in keys.items() if k != "method"})


def _model(value: Any) -> LanguageModel:
    if not isinstance(value, LanguageModel):
        raise ClustlmError(f"{value!r:.40} is not a model. Give the result of train or load.")
    check_model(value)
    return value


def _path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ClustlmError(f"{value!r:.40} is not a path. Give a str or a Path.")
    return Path(value) if os.path.exists(value) else Path(value).expanduser()


def _device(name: Any) -> torch.device:
    return choose_device(str(name))


def _seed(seed: Any) -> int:
    return Root.of({"seed": seed}, "").seed
