"""The ensemble: a `GatedMixture` of caches and n-grams, each with its own view of the history.

A view is written `target | context`, in the notation of `lm/chains/contexts.py`. So `100 | w@1
40@2` predicts the class among 100. Back-off drops the rightmost item first. The views were chosen
on the Penn Treebank's validation text.
"""

from functools import cache

from torch import Tensor

from clustlm.core import Corpus, Partition, Progress, Step, require_memory, saved, silent
from clustlm.counts.bigrams import Bigrams
from clustlm.lm.caches.cache import make_cache
from clustlm.lm.caches.cached_classes import CachedClasses, CacheSignal
from clustlm.lm.chains.contexts import Clusterings
from clustlm.lm.chains.features import Feature, last_words
from clustlm.lm.fitting.discounts import BYTES_PER_TOKEN_AND_LEVEL
from clustlm.lm.model import LanguageModel, Model
from clustlm.lm.models.gated import ChainSignal, GatedMixture, Signal, SymbolSignal, gate
from clustlm.lm.models.mixture import named_components
from clustlm.lm.models.ngram import NGram, check_ngram, estimate_ngram, word_model
from clustlm.methods.build import method
from clustlm.methods.models import Ensembled
from clustlm.scoring.sampling import Dice
from clustlm.scoring.windows import adapts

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
"""The views, by their name in `lm.parts`. Each group's first view is also a `ChainSignal`."""
WORD_CACHES = (("", 0.98), ("w@1", 0.99), ("w@1", 0.9995), ("w@1 w@2", 0.999), ("100@1", 0.998))
"""The context and the decay of each word cache."""
CLASS_CACHES = (
    ("20 | 100@1 40@2 w@1 300@2 20@3 w@2", 0.995, 1.0),
    ("40 | 300@1 40@2 w@1 300@2 40@3 w@2", 0.98, 1.0),
    ("100 | 300@1 w@1 40@2 300@2 w@2 100@3 w@3", 0.995, 3.0),
    ("300 | 100@1 w@1 100@2 w@2 w@3", 0.998, 3.0),
)
"""For each `CachedClasses`: the view that predicts the class, then its cache's decay and θ."""
GATE_SYMBOL = "40@1"


@saved("ensemble")
class Ensemble(Model):
    """Scores with the last of `stages`.

    The earlier stages use subsets of its components, and are kept as rows for the report.
    """

    stages: tuple[LanguageModel, ...]

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return self.stages[-1].log_probs(corpus)

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.stages[-1].distributions(corpus, positions)

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        return self.stages[-1].probs_after(histories, words)

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random next word (B,)."""
        return self.stages[-1].draw_after(histories, dice)

    def breakdown(self, corpus: Corpus) -> dict[str, Tensor]:
        """The ln P (N,) of each stage: `word`, `static`, and `adaptive` if any part adapts."""
        return {stage.name: stage.log_probs(corpus) for stage in self.stages}


class Views:
    """Makes each model once, when a view first names it."""

    def __init__(
        self, train: Corpus, dev: Corpus, bigrams: Bigrams, keys: Ensembled, seed: int
    ) -> None:
        self.train, self.dev, self.keys = train, dev, keys
        self.classes, self.model = Clusterings(bigrams, seed), cache(self._model)
        self.others = [*named_components(keys.components, train.vocabulary)]
        self.groups = [group for name, group in STATIC.items() if name in keys.parts]
        self.static = [view for group in self.groups for view in group]

    def features(self, context: str) -> list[Feature]:
        """A context's features, without those that reach back further than `order` - 1 words."""
        return [
            feature
            for feature in self.classes.templates(context)[0]
            if feature.distance < self.keys.order
        ]

    def static_model(self, partition: Partition | None) -> GatedMixture:
        """The word n-gram, the static views, and the class n-gram of any given `partition`."""
        models: list[LanguageModel] = [word_model(self.train, keys=self.keys)]
        models += map(self.model, self.static)
        if partition and "classes" in self.keys.parts:
            features = last_words(min(self.keys.order, 4), partition)
            models.append(self._ngram("class", features, partition))
        models += [model for model in self.others if not adapts(model)]
        signals: list[Signal] = [ChainSignal(self.model(group[0])) for group in self.groups]
        signals += map(SymbolSignal, self.features(GATE_SYMBOL))
        return gate("static", models, signals if self.keys.gated else [], self.dev)

    def _model(self, view: str) -> NGram:
        target, context = view.split(" | ")
        return self._ngram(view, self.features(context), self.classes[target])

    def _ngram(self, name: str, features: list[Feature], predicts: Partition | None) -> NGram:
        train, smoothing = self.train, self.keys.smoothing
        return estimate_ngram(name, train, features, predicts, smoothing=smoothing, dev=self.dev)


def check_ensemble(train: Corpus, keys: Ensembled) -> None:
    """Refuse a text on which the ensemble's chains would not fit in memory."""
    levels = sum(view.count("@") for part in keys.parts for view in STATIC.get(part, ()))
    size = BYTES_PER_TOKEN_AND_LEVEL * levels * len(train)
    remedy = "Use less text, fewer lm.parts, or lm=hierarchical"
    require_memory(size, train.device, f"An ensemble on {len(train):,} tokens", remedy)


@method(check_ensemble, check_ngram)
def ensemble_model(
    train: Corpus,
    dev: Corpus,
    bigrams: Bigrams,
    partition: Partition | None = None,
    *,
    keys: Ensembled,
    seed: int = 0,
    progress: Progress = silent,
) -> Ensemble:
    """The word n-gram and the views of `parts`, with all discounts and weights tuned on `dev`.

    It makes its own classes. A given `partition` adds its class n-gram to the part `classes`.
    """
    views, vocabulary = Views(train, dev, bigrams, keys, seed), train.vocabulary
    cached = CLASS_CACHES if "class_caches" in keys.parts else ()
    needed = [*views.static, *(view for view, _, _ in cached)]
    for done, view in enumerate(needed, start=1):
        views.model(view)
        progress(Step(done, {}, len(needed), "ensemble"))
    static = views.static_model(partition)
    stages = [static.components[0], static]

    caches = [
        make_cache(f"cache | {context}", vocabulary, views.features(context), decay=decay)
        for context, decay in (WORD_CACHES if "word_caches" in keys.parts else ())
    ]
    by_class = []
    for view, decay, strength in cached:
        classes, words = views.model(view), make_cache("cache", vocabulary, decay=decay)
        by_class.append(CachedClasses(f"cached {view}", vocabulary, classes, words, strength))
    others = [model for model in views.others if adapts(model)]
    if caches or by_class or others:
        signals = [*static.signals, *map(CacheSignal, caches)] if keys.gated else []
        parts = [*static.components, *caches, *by_class, *others]
        stages.append(gate("adaptive", parts, signals, dev))
    return Ensemble("ensemble", vocabulary, tuple(stages))
