"""N-gram models: a chain, what it reads from the history, and what it predicts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from clustlm.compiled.parts import is_plain, part_type
from clustlm.core import Corpus, Partition, Progress, memory, require_memory, saved, silent
from clustlm.counts.bigrams import Bigrams, class_pair_counts
from clustlm.counts.contexts import count_contexts
from clustlm.counts.ngrams import CountedText
from clustlm.lm.chains.backoff import to_listed
from clustlm.lm.chains.chain import Chain
from clustlm.lm.chains.features import Emission, Feature, last_words
from clustlm.lm.chains.rows import NGramMachine
from clustlm.lm.chains.smoothing import closed_form, cut_off, smooth, uses_continuation
from clustlm.lm.fitting.discounts import estimate_chain
from clustlm.lm.model import Model
from clustlm.methods.build import method
from clustlm.methods.models import NGrams, Word
from clustlm.scoring.machines import Document, Machine
from clustlm.scoring.sampling import Dice

DEFAULT_SMOOTHING = NGrams.smoothing
TOKENS_AT_ONCE = 1 << 17
BYTES_PER_TOKEN = 40
"""The bytes for each token while n-grams are counted: the token, its key, and the sort's copy."""
BYTES_PER_NGRAM = 40
"""The bytes for each distinct trigram of a streamed text: its count and its model entry."""
BYTES_PER_LONG_NGRAM = 30
"""The bytes for each occurrence of an n-gram above order 3. Text with few repeats needs double."""


@saved("ngram")
class NGram(Model):
    """A chain that predicts the word, or its class and then the word within the class."""

    features: tuple[Feature, ...]
    """One for each level of the chain above the unigrams. Back-off drops the last one first."""
    chain: Chain
    emission: Emission | None = None

    def locate(self, corpus: Corpus, positions: Tensor | None = None) -> list[Tensor]:
        """The chain's context at each level for each position (default: all)."""
        symbols = (feature.read(corpus, positions) for feature in self.features)
        return self.chain.locate(symbols, len(corpus if positions is None else positions))

    def locate_after(self, histories: Tensor) -> list[Tensor]:
        """The chain's context (B,) at each level for each of `histories` (B, W)."""
        return self.chain.locate((f.read_after(histories) for f in self.features), len(histories))

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        if len(corpus) <= TOKENS_AT_ONCE or corpus.device.type != "cpu":
            return self.probs_at(self.locate(corpus), corpus.tokens).log_()
        # The tables are sorted by the last word, so each block reads its own part of them.
        memory.tidy()
        last = self.features[0].read(corpus) if self.features else corpus.tokens
        order = torch.from_numpy(last.numpy().argsort())
        probs = torch.empty(len(corpus), dtype=torch.float64)
        for block in order.split(TOKENS_AT_ONCE):
            probs[block] = self.probs_at(self.locate(corpus, block), corpus.tokens[block])
            memory.tidy()
        return probs.log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.distributions_at(self.locate(corpus, positions))

    def probs_at(self, nodes: list[Tensor], words: Tensor) -> Tensor:
        """P(word | context), (B,), for contexts that are located already."""
        if self.emission is None:
            return self.chain.probs(nodes, words)
        classes = self.emission.partition.class_of[words]
        return self.chain.probs(nodes, classes).mul_(self.emission.probs[words])

    def distributions_at(self, nodes: list[Tensor]) -> Tensor:
        """P(. | context), (B, V), for contexts that are located already."""
        probs = self.chain.distributions(nodes)
        if self.emission is None:
            return probs
        class_of = self.emission.partition.class_of.expand(len(probs), -1)
        return probs.gather(1, class_of).mul_(self.emission.probs)

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F), by the back-off recursion."""
        values = self.emission.pool(values) if self.emission else values
        return self.chain.expectations(self.locate(corpus, positions), values)

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        return self.probs_at(self.locate_after(histories), words)

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random next word (B,), at a cost that does not grow with the vocabulary."""
        targets = self.chain.draw(self.locate_after(histories), dice)
        return self.emission.draw(targets, dice) if self.emission else targets

    def state_machine(self, document: Document) -> Machine:
        """A machine that gives whole distributions in fixed shapes, if the chain is one of ours."""
        return NGramMachine(self) if part_type(self) else super().state_machine(document)

    def plain_ngram(self) -> "NGram | None":
        predicted = self.emission.partition if self.emission else None
        is_same = all(feature.partition is predicted for feature in self.features)
        return self if is_plain(self) and is_same else None

    def word_ngrams(self, word_of: Tensor) -> Iterator[list[Tensor] | None]:
        """The chain's n-grams, if they are of words."""
        if self.emission or not self.plain_ngram():
            return iter([None])
        word_of = torch.cat([word_of, word_of[:1]]).int()  # `to_listed` gives `<s>` the id V
        renamed = (word_of[listed.symbols] for listed in to_listed(self.chain))
        return iter([[rows[(rows >= 0).all(1)] for rows in renamed]])


def estimate_ngram(
    name: str,
    train: Corpus,
    features: Sequence[Feature],
    predicts: Partition | None = None,
    *,
    smoothing: str = DEFAULT_SMOOTHING,
    dev: Corpus | None = None,
) -> NGram:
    """The model with these context features. Its discounts are tuned on `dev`, if that is given."""
    emission = Emission.estimate(predicts) if predicts else None
    chain = estimate_chain(name, train, features, emission, smoothing, dev)
    return NGram(name, train.vocabulary, tuple(features), chain, emission)


def check_ngram(train: Corpus, keys: NGrams) -> None:
    """Refuse an n-gram model that cannot fit in memory."""
    lengths, orders = train.sentence_offsets.diff() + 1, range(4, keys.order + 1)  # with <s>
    long_ngrams = sum(int((lengths - n + 1).clamp(min=0).sum()) for n in orders)
    size = BYTES_PER_TOKEN * len(train) + BYTES_PER_LONG_NGRAM * long_ngrams
    what = f"A {keys.order}-gram model of {len(train):,} tokens"
    remedy = "Lower lm.order, or use lm=word, class or class_word, which fit any text"
    require_memory(size, train.device, what, remedy)


def check_counts(ngrams: Corpus | CountedText, keys: NGrams) -> None:
    """Refuse a model that a GPU has no room for. On the CPU, what does not fit stays in files."""
    each = BYTES_PER_NGRAM + BYTES_PER_LONG_NGRAM * max(keys.order - 3, 0)
    device, tokens = ngrams.vocabulary.device, int(ngrams.vocabulary.counts.sum())
    if device.type != "cpu" and each * tokens > memory.capacity(device):
        distinct = CountedText.of(ngrams).estimate_distinct(keys.order)
        what = f"A model of about {distinct:,} distinct {keys.order}-grams"
        require_memory(each * distinct, device, what, "Lower lm.order, or use device=auto")


@method(check_counts)
def word_model(ngrams: Corpus | CountedText, *, keys: Word, progress: Progress = silent) -> NGram:
    """The word n-gram. As a part of another model it gets that model's keys, and so no cutoffs."""
    model = _plain_model("word", ngrams, None, keys, progress)
    if cutoffs := getattr(keys, "cutoffs", None):
        raw = CountedText.of(ngrams).contexts(keys.order, None, False, progress)
        return replace(model, chain=cut_off(model.chain, raw, cutoffs))
    return model


@method(check_counts)
def class_model(
    ngrams: Corpus | CountedText,
    partition: Partition,
    *,
    keys: NGrams,
    name: str = "class",
    progress: Progress = silent,
) -> NGram:
    """The class n-gram p0(w | G(w)) p1(G(w) | G(h)): Kneser and Ney (1993), Eq. 1."""
    return _plain_model(name, ngrams, partition, keys, progress)


def _plain_model(
    name: str,
    text: Corpus | CountedText,
    classes: Partition | None,
    keys: NGrams,
    progress: Progress,
) -> NGram:
    continuation = uses_continuation(keys.smoothing)
    counts = CountedText.of(text).contexts(keys.order, classes, continuation, progress)
    chain = smooth(counts, closed_form(counts, keys.smoothing, name=name))
    emission = Emission.estimate(classes) if classes else None
    return NGram(name, text.vocabulary, tuple(last_words(keys.order, classes)), chain, emission)


def class_bigram(bigrams: Bigrams, partition: Partition) -> NGram:
    """The class bigram with absolute discounting. It needs only bigram counts, so it is quick."""
    pairs = class_pair_counts(bigrams, partition)
    first, second = torch.nonzero(pairs, as_tuple=True)
    counts = count_contexts(
        [first], [len(pairs)], second, len(pairs), weights=pairs[first, second], continuation=False
    )
    chain = smooth(counts, closed_form(counts, "absolute"))
    features = (Feature(1, partition),)
    return NGram("class", bigrams.vocabulary, features, chain, Emission.estimate(partition))
