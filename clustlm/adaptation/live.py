"""Word-by-word prediction with any model."""

import numpy as np
import torch
from torch import Tensor

from clustlm.adaptation.columns import carry_over
from clustlm.core.corpus import Corpus
from clustlm.core.spelling import Sentence, spelled
from clustlm.core.vocabulary import BOUNDARY, END
from clustlm.core.words.known import known_words, prepared
from clustlm.core.words.numbering import in_sentences
from clustlm.lm.model import LanguageModel


class Live:
    """Feed it the words of a document, and ask what comes next.

    Its probabilities are those that the model gives when it scores the whole document at once.
    Several `Live` objects may share one model.
    """

    def __init__(self, model: LanguageModel) -> None:
        self.model = model
        self.reset()

    def __repr__(self) -> str:
        return f"Live({self.model}, {len(self._tokens):,} tokens fed)"

    def reset(self) -> None:
        """Start a new document."""
        self._tokens = self.model.vocabulary.encode([]).int()
        self._document: Corpus | None = None
        self._next: Tensor | None = None

    def feed(self, words: Sentence) -> None:
        """Add a word, a string of words or a list of them. `</s>` ends a sentence."""
        known = known_words(self.model.vocabulary)
        reading = None if words in (END, [END]) else known.reading  # a tokenizer would cut it up
        tokens = spelled(prepared([words], reading, known.index)[0], known.spelling)
        ids = np.array([known[token] for token in tokens], np.int32)
        # Any marker ends an open sentence, as in a line. Here `</s>` also ends an empty one.
        keep = in_sentences(np.append(self._tokens[-1:].tolist() or BOUNDARY, ids))[1:]
        keep |= np.array([token == END for token in tokens], bool)
        new = torch.from_numpy(ids[keep].clip(min=BOUNDARY)).to(self._tokens.device)
        self._tokens, self._next = torch.cat([self._tokens, new]), None

    def end_sentence(self) -> None:
        """Feed `</s>`."""
        self.feed([END])

    def probabilities(self) -> Tensor:
        """P(. | all that was fed), (V,) float64, in the order of `model.vocabulary.words`."""
        if self._next is None:
            tokens = torch.cat([self._tokens, self._tokens.new_full((1,), BOUNDARY)])
            offsets = torch.tensor([0, len(tokens)], device=tokens.device)
            document = Corpus(self.model.vocabulary, tokens, offsets)
            carry_over(self._document, document)
            self._document = document
            self._next = self.model.distributions(document, offsets[1:] - 1)[0]
        return self._next.clone()

    def probability(self, word: str) -> float:
        """The probability that `word` comes next. An unknown word is scored as `<unk>`."""
        vocabulary = self.model.vocabulary
        return float(self.probabilities()[vocabulary.encode(spelled([word], vocabulary.spelling))])

    def top(self, count: int = 10) -> dict[str, float]:
        """The likeliest next words, in order, with their probabilities."""
        words = self.model.vocabulary.words
        probs, best = self.probabilities().topk(max(0, min(count, len(words))))
        return {words[word]: p for word, p in zip(best.tolist(), probs.tolist(), strict=True)}
