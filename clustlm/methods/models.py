"""The options of `lm`."""

import os
import re
from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Literal

from clustlm.core.errors import ClustlmError
from clustlm.methods.build import check_step, choose
from clustlm.methods.keys import File, Keys, Natural, Positive, Rule
from clustlm.methods.table import TARGET, find, option

SMOOTHINGS = ("absolute", "kneser_ney", "modified_kneser_ney", "witten_bell")
MAX_ORDER = 64
Order = Annotated[int, Rule(at_least=1, at_most=MAX_ORDER)]
STATIC_PARTS = ("hierarchical", "classes", "skips")
ENSEMBLE_PARTS = (*STATIC_PARTS, "word_caches", "class_caches")
SPELLING_FACTORS = (*(f"suffix{letters}" for letters in range(1, 10)), "shape")
_CONTEXT_ITEM = re.compile(r"([^\W\d]\w*|[1-9]\d{0,3})@([1-9]\d?)(?:-([1-9]\d?))?")


def is_model(value: Any) -> bool:
    """Whether `value` is a step that makes a model, or from Python a model itself."""
    return TARGET in value if isinstance(value, dict) else hasattr(value, "log_probs")


def _check_components(components: Any, least: int) -> None:
    given = components.values() if isinstance(components, dict) else [components]
    parts = [part for part in given if part not in (None, {TARGET: None})]
    if len(parts) < least or not (isinstance(components, dict) and all(map(is_model, parts))):
        raise ClustlmError(
            "lm.components must name one model or more. "
            "Add each like this: +lm@lm.components.NAME=word."
        )


def _prepare_factors(factors: dict[str, Any], reserved: tuple[str, ...]) -> None:
    """Check the user's factors, and replace each path by the step that reads that class file."""
    for name, given in factors.items():
        if not str(name).isidentifier() or name in reserved:
            raise ClustlmError(
                f"{name!r:.40} cannot name a factor. Use letters, digits and _, start with a "
                f"letter, and avoid {' and '.join(reserved)}."
            )
        if isinstance(given, str | os.PathLike):
            step = {TARGET: find("clusterer", "file").target, "path": given}
            factors[name] = check_step(step, f"lm.factors.{name}")
        elif not (isinstance(given, Mapping) or callable(given) or hasattr(given, "partition")):
            raise ClustlmError(
                f"lm.factors.{name} is {given!r:.40}. Give a dict from word to symbol, a function "
                "of the word, a Partition or a class file."
            )


@option("none", None)
class AnyModel(Keys):
    """No model: classes only."""

    group = "lm"


class Smoothed(AnyModel):
    """The keys shared by all models that are estimated from counts."""

    smoothing: Annotated[str, Rule(choices=SMOOTHINGS)] = "modified_kneser_ney"
    """The smoothing method. Each is used in its interpolated form."""


class NGrams(Smoothed):
    """The keys shared by all n-gram models."""

    order: Order = 3
    """n: the length of an n-gram, including the predicted word."""


@option("word", "lm.models.ngram.word_model")
class Word(NGrams):
    """The word n-gram."""

    cutoffs: Annotated[list[int], Rule(at_least=0)] | None = None
    """A count for each order from 1, as in `[0,0,1]`: n-grams seen that often or less are dropped.
    The last count applies to all higher orders too."""

    def __post_init__(self) -> None:
        if self.cutoffs and (self.cutoffs[0] or self.cutoffs != sorted(self.cutoffs)):
            raise ClustlmError(
                "lm.cutoffs must start with 0 and never fall. To drop rare words, "
                "set data.min_count."
            )


@option("class", "lm.models.ngram.class_model")
class Class(NGrams):
    """The class n-gram."""


@option("class_word", "lm.models.class_word.class_word_model")
class ClassWord(NGrams):
    """The class n-gram mixed with the word n-gram."""


@option("class_word_pos", "lm.models.class_word.class_word_pos_model")
class ClassWordPos(NGrams):
    """The class, word and tag-class n-grams mixed."""


@option("soft_class_word", "lm.models.class_word.soft_class_word_model")
class SoftClassWord(NGrams):
    """Smaïli et al. (1999), Section 7: like class_word, over all classes of each word."""


@option("hmm", "lm.models.hmm.hmm_model")
class Hmm(Smoothed):
    """Smaïli et al. (1999), Section 2: the class bigram, summed over all labellings."""


class Tuned(NGrams):
    """The keys shared by the n-gram models that have a long back-off chain."""

    tune: bool = True
    """Tune each level's discounts on the held-out text."""


@option("varigram", "lm.models.varigram.varigram_model")
class Variable(Tuned):
    """Yuan: a class n-gram with histories of any length, pruned by their weighted difference."""

    order: Order | None = None  # type: ignore[assignment]
    """The longest n-gram; by default there is no limit."""
    threshold: Annotated[float, Rule(at_least=0, below=float("inf"))] | None = None
    """Histories whose weighted difference (Eq. 7) is below this are pruned. By default it is tuned
    on held-out text."""
    max_parameters: Positive | None = None
    """Raise the threshold until the tree has at most this many histories and class n-grams."""


@option("hierarchical", "lm.models.hierarchical.hierarchical_model")
class Hierarchical(Tuned):
    """Wang and Vergyri (2006): back off through a tree of classes."""

    form: Literal["backoff", "interpolated", "true_backoff"] = "backoff"
    """`backoff` smooths each level with the next. `interpolated` also mixes the levels of the most
    distant word, with EM weights. `true_backoff` is the paper's: it uses only one level."""
    min_count: Positive | None = None
    """Under `true_backoff`, the least count of an n-gram whose oldest symbol is a class. By default
    it is tuned on held-out text."""
    min_word_count: Positive = 1
    """Under `true_backoff`, the least count of an n-gram of words."""
    levels: Natural = 5
    """The most levels of the tree to use; 0 is the word model."""

    def __post_init__(self) -> None:
        if (self.min_count or self.min_word_count > 1) and self.form != "true_backoff":
            raise ClustlmError("Minimum counts are for true back-off. Add lm.form=true_backoff.")


@option("factored", "lm.models.factored.factored_model")
class Factored(Tuned):
    """Back-off paths over words, lemmas, tags and classes."""

    paths: list[str] | None = None
    """Parallel back-off paths. Each lists its factors in the order in which they are dropped, such
    as `word2 tag2 word1 suffix3@1`. By default, paths for an n-gram of `order` over the available
    factors."""
    factors: dict[str, Any] = field(default_factory=dict)
    """More maps from word to symbol by name, as for `lm=maxent`."""

    def __post_init__(self) -> None:
        _prepare_factors(self.factors, ("word", "class"))


class Exponential(AnyModel):
    """The keys shared by the exponential class models."""

    num_classes: Positive | None = None
    """Make this many classes for the model, in place of the clusterer's. With no clusterer, it
    makes 1.5 times the square root of the vocabulary's size."""
    epochs: Positive | None = None
    """The most passes over the text. This default and the next five depend on the features."""
    rate: Annotated[float, Rule(above=0, at_most=100)] | None = None
    """AdaGrad's first learning rate, which falls to zero."""
    l1: Annotated[float, Rule(at_least=0, at_most=1e6)] | None = None
    """The penalty on each weight's size."""
    l2: Annotated[float, Rule(at_least=0, at_most=100)] | None = None
    """The penalty on half of each weight's square."""
    dropout: Annotated[float, Rule(at_least=0, below=1)] | None = None
    """The share of a token's contexts that training leaves out."""
    min_count: Positive | None = None
    """A context that occurs less often gets no weights."""
    engine: Literal["auto", "torch"] = "auto"
    """`auto` trains with the fused kernel on the CPU, and with torch on a GPU. Both take the same
    steps."""


@option("model_m", "lm.exponential.estimate.model_m")
class ModelM(Exponential):
    """Chen (2009): a softmax for the class and one for the word, over word and class n-grams."""

    order: Order = NGrams.order
    """n: the length of an n-gram, including the predicted word."""


@option("maxent", "lm.exponential.estimate.maxent")
class Maxent(Exponential):
    """Model M with more features: the strongest single model here."""

    features: Literal["compact", "rich"] = "compact"
    """`compact` adds skips and coarser classes to the trigrams. `rich` has 4-grams, more of both,
    and bags of words."""
    recent: Literal["none", "sentence", "document"] = "none"
    """Add features that count the recent words. With `document` the model is adaptive."""
    rank: Annotated[int, Rule(at_least=0, at_most=4096)] = 0
    """The size of a low-rank term, which learns embeddings of the words."""
    class_contexts: list[str] = field(default_factory=list)
    """More contexts to predict the class from, such as `[w@1 c@3, 80@2-6]`. To use a function of
    the word, name it in `factors`."""
    word_contexts: list[str] = field(default_factory=list)
    """More contexts to predict the word from. They too can name `factors`."""
    factors: dict[str, Any] = field(default_factory=dict)
    """More maps from word to symbol by name, for use in contexts as in `NAME@1`. Each is a class
    file, a dict, a function of the word, or a `Partition`. `suffix1` to `suffix9`, `shape` and
    `tag` are built in."""

    def named_in_contexts(self) -> set[str]:
        """What stands before each `@` in the user's contexts."""
        items = " ".join([*self.class_contexts, *self.word_contexts]).split()
        return {item.partition("@")[0] for item in items}

    def __post_init__(self) -> None:
        _prepare_factors(self.factors, ("w", "c"))
        for context in (*self.class_contexts, *self.word_contexts):
            found = [*map(_CONTEXT_ITEM.fullmatch, context.split())]
            is_sound = all(m and int(m[2]) <= int(m[3] or m[2]) < MAX_ORDER for m in found)
            if not (found and is_sound):
                raise ClustlmError(
                    f"{context!r:.60} is not a context. Write items such as w@1, c@2, 50@1 or "
                    f"w@3-10, with spaces between them and distances below {MAX_ORDER}."
                )
        known = ("w", "c", *self.factors, "tag", *SPELLING_FACTORS)
        for name in sorted(self.named_in_contexts() - {*known}):
            if not name.isdecimal():
                raise ClustlmError(
                    f"{name}@ is not a context: there is no such factor. Add it to lm.factors, or "
                    f"choose from {', '.join(known)}."
                )
        if "tag" in self.named_in_contexts():  # only then does the model ask for the text's tags
            self.factors.setdefault("tag", choose("clusterer", "tags", {}))

    def why_adaptive(self) -> str | None:
        """Recency over the document makes the model adaptive."""
        return "Set lm.recent=sentence" if self.recent == "document" else None


@option("ensemble", "lm.models.ensemble.ensemble_model")
class Ensembled(NGrams):
    """A strong mixture: many class, hierarchical and skipping n-grams, with caches."""

    order: int = 5
    parts: Annotated[list[str], Rule(choices=ENSEMBLE_PARTS)] = field(
        default_factory=lambda: [*ENSEMBLE_PARTS]
    )
    """What to mix with the word n-gram. Without the two caches the model is static."""
    gated: bool = True
    """Let the mixture's weights depend on the history."""
    components: Any = field(default_factory=dict)
    """More models to mix in, by name. Add one with `+lm@lm.components.NAME=maxent`."""

    def __post_init__(self) -> None:
        _check_components(self.components, least=0)

    def why_adaptive(self) -> str | None:
        """The caches make the model adaptive, so the remedy is to leave them out of `parts`."""
        static = [part for part in self.parts if part in STATIC_PARTS]
        return None if static == self.parts else f"Set 'lm.parts=[{','.join(static)}]'"


@option("mixture", "lm.models.mixture.mixture_model")
class Mixed(AnyModel):
    """Any models under names of your choice, with weights from EM on the held-out text."""

    components: Any = field(default_factory=dict)
    """Options of `lm` by name. Add one with `+lm@lm.components.NAME=word`."""

    def __post_init__(self) -> None:
        _check_components(self.components, least=1)


@option("file", "opening.read_model", stored=True)
class ModelFile(AnyModel):
    """A model made earlier: a run's folder, or any tool's ARPA file."""

    path: File
    """A run's folder, a saved model, an ARPA file, or a binary file of KenLM."""
    classes: File | None = None
    """SRILM's classes, if the ARPA file is over classes."""


class Added(Keys):
    """The keys of `clustlm.add_words`."""

    count: Annotated[float, Rule(above=0, below=1e15)] | None = None
    """How often each new phrase counts as seen in training. By default the phrases that are like a
    word share a tenth of its count, and those with examples count as often as they occur there."""
