"""The adaptive models of Kneser and Peters (1997), Tables 2 to 4, around any static model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from clustlm.adaptation.adapted import Adapted
from clustlm.adaptation.components import Components
from clustlm.adaptation.interpolation import AdaptiveMixture, Reestimation, interpolate
from clustlm.adaptation.mde import MinimumDiscriminant
from clustlm.adaptation.positions import by_position
from clustlm.adaptation.tuning import best_decay, best_exponent, sample
from clustlm.clustering.semantic import check_documents
from clustlm.core import ClustlmError, Corpus, Findings, Progress, silent
from clustlm.lm.model import LanguageModel
from clustlm.methods.adaptations import METHODS, Adaptation
from clustlm.methods.build import method as as_method, precheck

__all__ = ["METHODS", "adapt"]

_SCALED = ("mde", "combined")
TextReader = Callable[[str | list[str]], Corpus]
_GIVEN = (
    "Adaptation data: {}, {:,} document(s). A text with as many documents adapts each to its own, "
    "and any other to them all. If it holds the words to be scored, as a first pass does, the "
    "perplexity cannot be compared with that of a model which has not seen them."
)


def _given(keys: Adaptation, read_text: TextReader | None) -> Corpus | None:
    if keys.text and not read_text:
        raise ClustlmError("`text` needs a reader. Use clustlm.adapt, or `adapt(...).given(text)`.")
    return read_text(keys.text) if keys.text and read_text else None


def _check(train: Corpus, keys: Adaptation) -> None:
    if keys.method == "cache":
        return
    check_documents(train, keys.piece_length, max(keys.num_domains, 2), "adaptation")
    if keys.num_classes > (seen := train.vocabulary.num_seen):
        raise ClustlmError(
            f"{keys.num_classes} semantic classes were asked for, but the training text has only "
            f"{seen} distinct words. Set adaptation.num_classes to {seen} or less."
        )


@precheck(_given)
@as_method(_check)
def adapt(
    model: LanguageModel,
    train: Corpus,
    dev: Corpus,
    *,
    keys: Adaptation,
    read_text: TextReader | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Adapted:
    """Adapt `model` to the document so far.

    `cache` mixes it with a unigram and a bigram cache, and `ali` also with the semantic cache and
    the domain n-grams. `mde` scales it towards an adaptive unigram and mixes in the bigram cache,
    and `combined` adds the domain n-grams to that. `dev` gives the weights with which a document
    starts, and the `decay` and `exponent` if they are None.
    """
    method, decay, all_rows = keys.method, keys.decay, keys.all_rows
    given = _given(keys, read_text)
    if not model.vocabulary.words == train.vocabulary.words == dev.vocabulary.words:
        raise ClustlmError("The model and the text have different vocabularies. Use the model's.")
    if not (len(train) and dev.scored().any()):
        raise ClustlmError("Adaptation needs training and held-out documents with words in them.")
    reestimation = Reestimation(keys.interval, keys.em_window, keys.em_steps)
    parts_at = partial(Components, train, keys=keys, seed=seed, progress=progress)
    if decay is None:
        some = sample(dev)
        decay = best_decay(
            lambda x: interpolate("", [model, *parts_at(x).caches], some, reestimation), some
        )
    parts = parts_at(decay)
    tables = _Tables(model, parts, dev, reestimation)
    *mixtures, mixture = tables.rows(method, all_rows)
    rows = [parts.unigram, *mixtures] if all_rows and method != "cache" else mixtures

    found = Findings() if method == "cache" else parts.findings()
    tuned = {"decay": decay} | ({"exponent": tables.exponent} if method in _SCALED else {})
    note = "Adaptation: " + ", ".join(f"{key} {value:g}" for key, value in tuned.items()) + "."
    found = replace(found, metrics={"adaptation": tuned | found.metrics}, notes=(note,))
    curves = {"static": model, "cache": tables.cache, method: mixture}
    found += by_position(curves, mixture, dev, progress)
    if given:
        found += Findings(notes=(_GIVEN.format(keys.text, given.num_documents),))
    return Adapted(mixture.name, model.vocabulary, model, mixture, tuple(rows), found, given)


@dataclass(frozen=True, eq=False)
class _Tables:
    """The rows of the paper's tables. `semantic` and `domains` say which components a row adds."""

    static: LanguageModel
    parts: Components
    dev: Corpus
    reestimation: Reestimation

    def rows(self, method: str, all_rows: bool) -> list[AdaptiveMixture]:
        """The models to compare, with the model of `method` last.

        With `all_rows`, these include every row of the paper's tables for that method.
        """
        additions = [(False, False), (True, False), (False, True)] if all_rows else []
        marginals = [self.marginal(*added) for added in additions if method != "cache"]
        rows = [*marginals, self.full_marginal, self.cache] if marginals else [self.cache]
        if method == "ali" or (method == "combined" and all_rows):
            rows += [self.ali(domains=False), self.ali(domains=True)]
        if method in _SCALED:
            scaled = [self.scaled(m, self.exponent) for m in (*marginals, self.full_marginal)]
            rows += [self.mde(model, self.dev) for model in scaled]
        if method == "combined":
            components = [scaled[-1], self.parts.caches[1], *self.parts.domain_ngrams]
            rows.append(self._mix("combined", components))
        return rows

    def marginal(self, semantic: bool, domains: bool) -> AdaptiveMixture:
        """Table 2: an adaptive unigram."""
        components = [self.parts.unigram, self.parts.caches[0]]
        components += [self.parts.semantic_cache] if semantic else []
        components += self.parts.domain_unigrams if domains else []
        name = "unigram+cache" + "+semantic" * semantic + "+domains" * domains
        return self._mix(name, components)

    @cached_property
    def full_marginal(self) -> AdaptiveMixture:
        """Table 2, last row."""
        return self.marginal(semantic=True, domains=True)

    @cached_property
    def cache(self) -> AdaptiveMixture:
        """Table 3, row 2: the standard cache model."""
        return self._mix("static+cache", [self.static, *self.parts.caches])

    def ali(self, domains: bool) -> AdaptiveMixture:
        """Table 3, rows 3 and 4."""
        components = [*self.cache.components, self.parts.semantic_cache]
        components += self.parts.domain_ngrams if domains else []
        return self._mix("static+cache+semantic" + "+domains" * domains, components)

    def scaled(self, marginal: AdaptiveMixture, exponent: float) -> MinimumDiscriminant:
        """Eq. 5."""
        return MinimumDiscriminant("mde", self.static.vocabulary, self.static, marginal, exponent)

    def mde(self, scaled: MinimumDiscriminant, dev: Corpus) -> AdaptiveMixture:
        """Table 4, rows 1 to 4."""
        name = scaled.marginal.name.replace("unigram", "mde")
        return interpolate(name, [scaled, self.parts.caches[1]], dev, self.reestimation)

    @cached_property
    def exponent(self) -> float:
        """The exponent of α, which all rows share: the given one, or else tuned on `dev`."""
        if self.parts.keys.exponent is not None:
            return self.parts.keys.exponent
        some = sample(self.dev)
        return best_exponent(lambda x: self.mde(self.scaled(self.full_marginal, x), some), some)

    def _mix(self, name: str, components: Sequence[LanguageModel]) -> AdaptiveMixture:
        return interpolate(name, components, self.dev, self.reestimation)
