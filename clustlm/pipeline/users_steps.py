"""Running a step that is, or holds, a user's function, and checking what that returns."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from torch import Tensor

from clustlm.clustering.starts import place_unseen, symbols_of
from clustlm.core import Clustering, ClustlmError, Findings, Partition, Table, Vocabulary
from clustlm.core.errors import log
from clustlm.lm.checks import check_model
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import Inputs, build
from clustlm.methods.table import TARGET, Settings, row_of
from clustlm.report.text import flatten


def run_step(step: Settings, inputs: Inputs, name: str) -> Any:
    """Build the step called `name`, and return its result in the form that later steps expect."""
    if row_of(step).target:
        if parts := step.get("components"):  # the user's come first, since ours may take long
            parts = {key: _component(part, inputs, name) for key, part in parts.items()}
            step = step | {"components": parts}
        return build(step, inputs, name)
    found, target = build(step, inputs, name), step[TARGET]
    what = f"The {name} {getattr(target, '__name__', target)}"
    if name == "clusterer":
        return _clustering(found, inputs["vocabulary"](), what)
    if name == "evaluation":
        return _findings(found, what)
    if not isinstance(found, LanguageModel):
        raise _unexpected(what, found, "a LanguageModel")
    check_model(found)
    if not hasattr(found, "name"):
        object.__setattr__(found, "name", type(found).__name__.lower())  # it may be frozen
    return found


def _component(part: Any, inputs: Inputs, name: str) -> Any:
    if not isinstance(part, dict):
        return part
    return run_step(part, inputs, name) if part[TARGET] and not row_of(part).target else part


def _clustering(found: Any, vocabulary: Vocabulary, what: str) -> Clustering:
    whole = Clustering.of(found) if isinstance(found, Partition) else found
    whole = whole if isinstance(whole, Clustering) else Clustering(whole)
    classes: Any = whole.partition
    if not isinstance(classes, Mapping):
        expected = "a dict from word to class, a Partition, or a Clustering that holds one"
        raise _unexpected(what, classes, expected)
    if not isinstance(classes, Partition):
        numbers = _numbered(classes, vocabulary, what)
        whole = replace(whole, partition=place_unseen(vocabulary, numbers))
    labels, words = whole.partition.class_of, whole.partition.vocabulary
    if not (isinstance(labels, Tensor) and labels.shape == (len(words),)):
        raise ClustlmError(f"{what} must give a tensor of {len(words):,} classes, one for each id.")
    tidy = Partition.from_labels(words, labels.to(words.device))
    is_dense = int(labels[1:].min()) == 1 and int(labels.max()) == tidy.num_classes
    if labels[0] or not is_dense or labels.dtype != tidy.class_of.dtype:
        whole = replace(whole, partition=tidy)
    return replace(whole.on(vocabulary), findings=_findings(whole.findings, what))


def _numbered(classes: Mapping[str, Any], vocabulary: Vocabulary, what: str) -> Tensor:
    labels = symbols_of(classes, vocabulary, f"{what} returned a dict that")
    if (lacking := vocabulary.num_seen - vocabulary.trains_unknown - len(classes)) > 0:
        log.warning(f"{what} leaves out {lacking:,} of the words, so those share one class.")
    return labels


def _findings(found: Any, what: str) -> Findings:
    """The result as `Findings`, with plain numbers in place of any tensors and arrays."""
    if found is None:  # an evaluation may print or write its own results
        log.warning(f"{what} returned nothing. For the report, return a dict of figures.")
        return Findings()
    metrics = found.metrics if isinstance(found, Findings) else found
    if not isinstance(metrics, Mapping):
        raise _unexpected(what, found, "a dict from name to figure, or Findings")

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        raise _unexpected(what, value, "figures that JSON can hold, such as numbers and strings")

    try:
        metrics = json.loads(json.dumps(dict(metrics), default=plain))
    except TypeError as error:
        raise _unexpected(what, found, "a dict whose keys are strings") from error
    if isinstance(found, Findings):
        return replace(found, metrics=metrics)
    rows = tuple(row for row in flatten(metrics) if not isinstance(row[1], list))
    return Findings(metrics, (Table("Evaluation", ("Figure", "Value"), rows),))


def _unexpected(what: str, found: Any, expected: str) -> ClustlmError:
    return ClustlmError(
        f"{what} returned a value of type {type(found).__name__}. Return {expected}."
    )
