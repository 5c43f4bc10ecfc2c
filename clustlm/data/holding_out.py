"""Taking held-out parts from the training text."""

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Corpus, Vocabulary, to_device
from clustlm.core.words.numbering import Chunk
from clustlm.data.spool import Spool, Stream

PERIOD = 20
"""One document in 20 goes to each missing part."""
MOST_TOKENS = 2_500_000
"""Less than 1/20 of a large text is held out, so that each part has about this many tokens."""
LONG_LINE = 500
"""Lines that average this many tokens or more are not treated as sentences."""


def split(text: Spool, names: list[str], origin: str) -> dict[str, Stream]:
    """Hold about 5% out of `text` for each name, and return those parts with `train`.

    Whole documents are taken if that gives each part 2% to 10%. Otherwise evenly spaced runs of
    sentences are taken. If the text is a few very long lines, the parts are cut from its end.
    """
    sentences, tokens, period = text.num_sentences, text.num_tokens, _period(text)
    few_and_long = sentences < PERIOD and tokens >= LONG_LINE * sentences
    if few_and_long or (sentences <= len(names) and tokens >= 2 * PERIOD):
        return _split_lines(Stream.of(text).corpus(), names, tokens // period)
    if sentences <= len(names):
        raise ClustlmError(
            f"{origin}: {sentences} sentence(s) are too few to hold out {' and '.join(names)} "
            "text. Put a sentence on each line, or set data.tokenize=prose, or give data.dev and "
            "data.test, or only cluster with lm=none."
        )
    sizes = text.document_offsets.diff()
    runs = min(sentences // period * period or sentences, 5 * period)
    shares = (sizes[_slot(name, period) :: period].sum() / tokens for name in names)
    by_document = all(0.4 / period <= share <= 2 / period for share in shares)
    period = period if by_document else min(runs, period)

    def part(wanted: list[str], is_inside: bool) -> Stream:
        slots = torch.tensor([_slot(name, period) for name in wanted])

        def choice(numbers: Tensor, documents: Tensor) -> Tensor:
            units = documents if by_document else numbers * runs // sentences
            return torch.isin(units % period, slots) == is_inside

        return Stream.of(text, choice)

    return {name: part([name], True) for name in names} | {"train": part(names, False)}


def split_end(text: Spool) -> tuple[Stream, Stream]:
    """The first 19/20 of the sentences (more of a very large text), and the rest."""
    kept = _num_kept(text.num_sentences, _period(text))
    return Stream.of(text, lambda n, _: n < kept), Stream.of(text, lambda n, _: n >= kept)


def without_end(corpus: Corpus) -> tuple[Corpus, Corpus]:
    """The first 19/20 of the sentences of a text in memory, and the rest.

    Words that occur only in the held-out end are dropped from the first part's vocabulary.
    """
    size = corpus.num_sentences
    is_kept = torch.arange(size, device=corpus.device) < _num_kept(size, PERIOD)
    rest, old = corpus.select(is_kept), corpus.vocabulary
    counts = torch.bincount(rest.tokens, minlength=len(old)).tolist()
    rows = zip(old.words, counts, old.counts.tolist(), strict=True)
    kept = {word: n for word, n, before in rows if n or not before}
    vocabulary = Vocabulary.from_counts(kept, old.reading)
    return rest.on(to_device(vocabulary, corpus.device)), corpus.select(~is_kept)


def _period(text: Spool) -> int:
    return max(PERIOD, text.num_tokens // MOST_TOKENS)


def _slot(name: str, period: int) -> int:
    return period // 2 - 1 if name == "dev" else period - 1


def _num_kept(sentences: int, period: int) -> int:
    if sentences < 2:
        raise ClustlmError("One sentence is too little to tune a model on. Give `dev`.")
    return sentences * (period - 1) // period


def _split_lines(corpus: Corpus, names: list[str], size: int) -> dict[str, Stream]:
    """Cut `size` tokens off the end for each name, even in mid-sentence. Each part gets `</s>`."""
    pieces = corpus.tokens.split([len(corpus) - size * len(names), *[size] * len(names)])
    parts = {}
    for name, piece in zip(["train", *names], pieces, strict=True):
        words = piece[int(piece[0] == BOUNDARY) : len(piece) - int(piece[-1] == BOUNDARY)]
        tokens = torch.cat([words, words.new_full((1,), BOUNDARY)])
        starts = corpus.document_offsets[: len(corpus.document_offsets) if name == "train" else 1]
        lines = torch.arange(int((tokens == BOUNDARY).sum())) + 1
        chunk = Chunk(tokens.numpy(), starts[starts < len(tokens)].numpy(), lines.numpy())
        parts[name] = Stream.of(Spool([chunk]))
    return parts
