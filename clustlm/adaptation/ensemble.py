"""The strongest count-based model here: many views of the history and of the document, mixed.

A view is written `target | context`. `w` is a word and a number is its class among that many, so
`100 | 300@1 w@1 40@2` predicts the class among 100 from the last word's class among 300, then that
word, then the class among 40 of the word before. A chain backs off from the right. The views were
chosen on the Penn Treebank's validation text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from torch import Tensor

from clustlm.adaptation.cache import make_cache
from clustlm.adaptation.cached_classes import CachedClasses, CacheSignal
from clustlm.clustering.exchange.words import exchange
from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.memory import require_memory
from clustlm.core.precheck import precheck
from clustlm.core.progress import Progress, Step, silent
from clustlm.core.values import saved
from clustlm.core.vocabulary import Vocabulary
from clustlm.counts.bigrams import Bigrams
from clustlm.lm.gated import ChainSignal, Signal, SymbolSignal, gate
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import DEFAULT_SMOOTHING, Feature, NGram, word_model
from clustlm.lm.tuning import BYTES_PER_TOKEN_AND_LEVEL, tuned_ngram

STATIC = {
    "hierarchical": (
        "w | 40@1 300@1 w@1 40@2 300@2 w@2 40@3 w@3 w@4",
        "w | 100@1 1000@1 20@2 w@1 100@2 1000@2 20@3 w@2 300@3 w@3",
    ),
    "classes": (
        "1000 | 1000@1 300@2 100@3",
        "600 | 40@1 600@1 w@1 40@2 600@2 40@3",
        "300 | 300@1 300@2 300@3",
        "300 | 100@1 w@1 100@2 w@2 w@3",
        "100 | 20@1 20@2 100@1 20@3 100@2 w@1 20@4",
        "w | 100@1 100@2 100@3",
    ),
    "skips": ("w | w@1 w@3 w@4", "w | 40@1 40@2 w@2 300@1 w@1"),
}
"""The first view of each group also tells the gate how well the history is known."""
WORD_CACHES = (("", 0.98), ("w@1", 0.99), ("w@1", 0.9995), ("w@1 w@2", 0.999), ("100@1", 0.998))
"""Each a context and a decay."""
CLASS_CACHES = (
    ("20 | 100@1 40@2 w@1 300@2 20@3 w@2", 0.995, 1.0),
    ("40 | 300@1 40@2 w@1 300@2 40@3 w@2", 0.98, 1.0),
    ("100 | 300@1 w@1 40@2 300@2 w@2 100@3 w@3", 0.995, 3.0),
    ("300 | 100@1 w@1 100@2 w@2 w@3", 0.998, 3.0),
)
"""Each a view that predicts a class, and the decay and θ of the cache that picks its word."""
GATE_SYMBOL = "40@1"
PARTS = (*STATIC, "word_caches", "class_caches")
ANNEAL_SWEEPS = 18


@saved("ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble(LanguageModel):
    """The last of `stages`. The earlier ones share its components, and are rows in the report."""

    name: str
    vocabulary: Vocabulary
    stages: tuple[LanguageModel, ...]

    def __repr__(self) -> str:
        return f"Ensemble({self.stages[-1]})"

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return self.stages[-1].log_probs(corpus)

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.stages[-1].distributions(corpus, positions)

    def breakdown(self, corpus: Corpus) -> dict[str, Tensor]:
        """`word`, `static`, and with caches `adaptive`."""
        return {stage.name: stage.log_probs(corpus) for stage in self.stages}


class Views:
    """Makes each clustering and each model once, when a view first names it."""

    def __init__(
        self, train: Corpus, dev: Corpus, bigrams: Bigrams, order: int, smoothing: str, seed: int
    ) -> None:
        self.train, self.dev, self.bigrams = train, dev, bigrams
        self.order, self.smoothing, self.seed = order, smoothing, seed
        self.classes, self.model = cache(self._classes), cache(self._model)

    def features(self, context: str) -> list[Feature]:
        """A context's features, but for those beyond the order."""
        steps = (step.split("@") for step in context.split())
        return [Feature(int(d), self.classes(name)) for name, d in steps if int(d) < self.order]

    def _classes(self, name: str) -> Partition | None:
        if name == "w":
            return None
        words = int((self.bigrams.vocabulary.counts[1:] > 0).sum())
        size, seed = max(1, min(int(name), words // 2)), self.seed + int(name)
        found = exchange(self.bigrams, num_classes=size, anneal_sweeps=ANNEAL_SWEEPS, seed=seed)
        return found.partition

    def _model(self, view: str) -> NGram:
        target, context = view.split(" | ")
        features, predicts = self.features(context), self.classes(target)
        return tuned_ngram(view, self.train, self.dev, features, predicts, smoothing=self.smoothing)


def check_ensemble(train: Corpus, parts: Sequence[str]) -> None:
    """Refuse an unknown part, and a text too large for so many chains."""
    if unknown := set(parts) - set(PARTS):
        raise ClustlmError(f"Unknown part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    levels = sum(view.count("@") for part in parts for view in STATIC.get(part, ()))
    size = BYTES_PER_TOKEN_AND_LEVEL * levels * len(train)
    remedy = "Use less text, fewer lm.parts, or lm=hierarchical"
    require_memory(size, train.device, f"An ensemble on {len(train):,} tokens", remedy)


@precheck(check_ensemble)
def ensemble_model(
    train: Corpus,
    dev: Corpus,
    bigrams: Bigrams,
    partition: Partition | None = None,
    *,
    order: int = 5,
    smoothing: str = DEFAULT_SMOOTHING,
    parts: Sequence[str] = PARTS,
    gated: bool = True,
    seed: int = 0,
    progress: Progress = silent,
) -> Ensemble:
    """The word n-gram and the views of `parts`, with all discounts and weights tuned on `dev`.

    It makes its own classes. A given `partition` adds its class n-gram to the part `classes`.
    """
    check_ensemble(train, parts)
    views, vocabulary = Views(train, dev, bigrams, order, smoothing, seed), train.vocabulary
    groups = [group for name, group in STATIC.items() if name in parts]
    cached = CLASS_CACHES if "class_caches" in parts else ()
    wanted = [view for group in groups for view in group]
    needed = [*wanted, *(view for view, _, _ in cached)]
    for done, view in enumerate(needed, start=1):
        views.model(view)
        progress(Step(done, {}, len(needed), "ensemble"))

    word = word_model(train, order=order, smoothing=smoothing)
    static = [word, *map(views.model, wanted)]
    if partition and "classes" in parts:
        features = [Feature(distance, partition) for distance in range(1, min(order, 4))]
        static.append(tuned_ngram("class", train, dev, features, partition, smoothing=smoothing))
    signals: list[Signal] = [ChainSignal(views.model(group[0])) for group in groups]
    signals += map(SymbolSignal, views.features(GATE_SYMBOL))
    stages = [word, gate("static", static, signals if gated else [], dev)]

    caches = [
        make_cache(f"cache | {context}", vocabulary, views.features(context), decay=decay)
        for context, decay in (WORD_CACHES if "word_caches" in parts else ())
    ]
    signals += map(CacheSignal, caches)
    adaptive: list[LanguageModel] = [
        CachedClasses(
            f"cached {view}",
            vocabulary,
            views.model(view),
            make_cache("cache", vocabulary, decay=decay),
            strength,
        )
        for view, decay, strength in cached
    ]
    if components := [*caches, *adaptive]:
        stages.append(gate("adaptive", [*static, *components], signals if gated else [], dev))
    return Ensemble("ensemble", vocabulary, tuple(stages))
