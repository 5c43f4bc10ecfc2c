"""The options of `lm`."""

from dataclasses import field
from typing import Annotated, Any, Literal

from clustlm.core.errors import ClustlmError
from clustlm.methods.keys import File, Keys, Natural, Positive, Rule
from clustlm.methods.table import TARGET, option

SMOOTHINGS = ("absolute", "kneser_ney", "modified_kneser_ney", "witten_bell")
MAX_ORDER = 64
Order = Annotated[int, Rule(at_least=1, at_most=MAX_ORDER)]
STATIC_PARTS = ("hierarchical", "classes", "skips")
ENSEMBLE_PARTS = (*STATIC_PARTS, "word_caches", "class_caches")


def is_model(value: Any) -> bool:
    """Whether `value` is a step that makes a model, or from Python a model itself."""
    return TARGET in value if isinstance(value, dict) else hasattr(value, "log_probs")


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
    as `word2 tag2 word1 tag1`. By default, paths for an n-gram of `order` over the available
    factors."""


@option("ensemble", "lm.models.ensemble.ensemble_model")
class Ensembled(NGrams):
    """The strongest model here: many class, hierarchical and skipping n-grams, with caches."""

    order: int = 5
    parts: Annotated[list[str], Rule(choices=ENSEMBLE_PARTS)] = field(
        default_factory=lambda: [*ENSEMBLE_PARTS]
    )
    """What to mix with the word n-gram. Without the two caches the model is static."""
    gated: bool = True
    """Let the mixture's weights depend on the history."""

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
        given = self.components.values() if isinstance(self.components, dict) else ()
        parts = [part for part in given if part not in (None, {TARGET: None})]
        if not parts or not all(map(is_model, parts)):
            raise ClustlmError(
                "lm.components must name one model or more. "
                "Add each like this: +lm@lm.components.NAME=word."
            )


@option("file", "opening.read_model", stored=True)
class ModelFile(AnyModel):
    """A model made earlier: a run's folder, or any tool's ARPA file."""

    path: File
    """A run's folder, a saved model, or an ARPA file."""
    classes: File | None = None
    """SRILM's classes, if the ARPA file is over classes."""


class Added(Keys):
    """The keys of `clustlm.add_words`."""

    count: Annotated[float, Rule(above=0, below=1e15)] | None = None
    """How often each new phrase counts as seen in training. By default the phrases that are like a
    word share a tenth of its count, and those with examples count as often as they occur there."""
