"""What `adapt` returns: the adaptive model, and the simpler models that it is compared with."""

from dataclasses import field, replace

from torch import Tensor

from clustlm.adaptation.columns import column
from clustlm.adaptation.interpolation import AdaptiveMixture
from clustlm.core import Corpus, Findings, saved
from clustlm.data.sentences import Sentences
from clustlm.lm.caches.past import given_text
from clustlm.lm.model import LanguageModel, Model
from clustlm.scoring.lines import corpus_by_line
from clustlm.scoring.windows import adapts


@saved("adapted")
class Adapted(Model):
    """A static model, adapted to the document so far or to a given text."""

    static: LanguageModel
    mixture: AdaptiveMixture
    """The adaptive model that does the scoring."""
    rows: tuple[LanguageModel, ...] = ()
    """Simpler models, for the table of perplexities only."""
    report: Findings = field(default_factory=Findings)
    text: Corpus | None = None
    """The adaptation data, if it is not the document so far."""

    def given(self, text: Sentences | None) -> "Adapted":
        """The same model, adapted to the whole of `text`; with None, to the document so far.

        `text` is sentences, or a `Corpus`. If it has as many documents as the text to score, each
        document adapts to its counterpart. Otherwise each adapts to all of `text`.
        """
        corpus = None if text is None else corpus_by_line(text, self.vocabulary)[0]
        return replace(self, text=corpus)

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        return self.mixture.log_probs(self._primed(corpus))

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.mixture.distributions(self._primed(corpus), positions)

    def breakdown(self, corpus: Corpus) -> dict[str, Tensor]:
        """The inner model's parts, that model, and the rows of the paper's tables.

        The inner model is called `static`, unless it has caches of its own.
        """
        corpus = self._primed(corpus)
        *parts, (name, inner) = self.static.breakdown(corpus).items()
        parts.append((name if adapts(self.static) else "static", inner))
        rows = {row.name: column(row, corpus)[0].log() for row in self.rows}
        return {**dict(parts), **rows, self.name: self.log_probs(corpus)}

    def findings(self) -> Findings:
        """The static model's findings, then the classes, the domains and the curves by position."""
        return self.static.findings() + self.report

    def _primed(self, corpus: Corpus) -> Corpus:
        if self.text is None or corpus.past is not None:
            return corpus
        return given_text(corpus, self.text, pool=True)
