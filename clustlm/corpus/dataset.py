"""Sources to training, held-out and test corpora over one vocabulary."""

from dataclasses import field, replace

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Corpus, Factor, saved, to_device
from clustlm.core.spelling import USUAL
from clustlm.core.vocabulary import BOUNDARY, END, UNKNOWN, Vocabulary
from clustlm.corpus.records import Records
from clustlm.corpus.sources import NO_TEXT, Source, Sources
from clustlm.corpus.word_list import WordList

PERIOD = 20
"""One document in 20 goes to each missing part."""
LONG_LINE = 500
"""Tokens: lines this long on average are not sentences."""


@saved("dataset")
class Dataset:
    """The parts of a data set. Only `train` keeps its factors, so no score can read the others'."""

    train: Corpus
    dev: Corpus | None
    test: Corpus | None
    oov_rate: dict[str, float] = field(default_factory=dict)
    """By part, the share of its words that are outside the vocabulary."""
    held_out_words: int = 0
    """How many words were taken from the training text for the other parts."""
    test_lines: Tensor | None = None
    """The `lines` of `test`, which a corpus does not keep when it is saved."""
    whole: "Dataset | None" = None
    """For a refit: the same with all the text in `train`, but for a test text that was given."""

    def __post_init__(self) -> None:
        if self.test and self.test.lines is None:
            object.__setattr__(self, "test", replace(self.test, lines=self.test_lines))


def read_dataset(
    sources: Sources,
    word_list: WordList = WordList(),
    *,
    hold_out: tuple[str, ...] = ("dev", "test"),
    vocabulary: Vocabulary | None = None,
    with_whole: bool = False,
) -> Dataset:
    """Read all parts, taking those in `hold_out` from the training text if they are missing.

    A given `vocabulary`, such as a saved model's, is used in place of the word list's choice.
    """
    spelling = vocabulary.spelling if vocabulary else USUAL
    records = Records(sources.layout, lowercase=word_list.lowercase, spelling=spelling)
    given = {"train": sources.train, "dev": sources.dev, "test": sources.test}
    if vocabulary and sources.train is NO_TEXT:
        del given["train"]
    parts = {name: _read(source, records) for name, source in given.items() if source}
    all_text = [parts[name] for name in ("train", "dev") if with_whole and name in parts]
    missing: list[str] = []
    if "train" not in parts:
        nothing = torch.zeros(0, dtype=torch.int32)
        parts["train"] = Corpus(Vocabulary.from_counts({}), nothing, torch.tensor([0]))
    elif missing := [name for name in hold_out if name not in parts]:
        parts |= split(parts["train"], missing, sources.train.name)
    taken = sum(len(parts[name]) - parts[name].num_sentences for name in missing)
    whole = (
        _spelled(parts | {"train": _joined(all_text)}, records, word_list, vocabulary)
        if all_text
        else None
    )
    return replace(
        _spelled(parts, records, word_list, vocabulary), held_out_words=taken, whole=whole
    )


def _joined(texts: list[Corpus]) -> Corpus:
    offsets = texts[0].document_offsets
    for text in texts[1:]:
        offsets = torch.cat([offsets, offsets[-1] + text.document_offsets[1:]])
    return Corpus(texts[0].vocabulary, torch.cat([text.tokens for text in texts]), offsets)


def _spelled(
    parts: dict[str, Corpus], records: Records, word_list: WordList, vocabulary: Vocabulary | None
) -> Dataset:
    """Parts whose tokens are record ids, as words of the given or the chosen vocabulary."""
    size, test_lines = len(records.words), parts["test"].lines if "test" in parts else None
    counts = {name: torch.bincount(part.tokens, minlength=size) for name, part in parts.items()}
    vocabulary = vocabulary or word_list.choose(
        records.words, counts["train"].tolist(), records.spelling
    )

    word_of = vocabulary.encode(records.words).cpu().int()
    outside = word_of == vocabulary.unknown
    if vocabulary.trains_unknown:
        outside &= torch.tensor([word != UNKNOWN for word in records.words])
    oov_rate = {
        name: float(n[outside].sum() / n[1:].sum().double().clamp(min=1))
        for name, n in counts.items()
    }
    factors = {
        name: _factor(values, parts["train"].tokens) for name, values in records.factors.items()
    }
    parts = {
        name: Corpus(vocabulary, word_of.index_select(0, part.tokens), part.document_offsets)
        for name, part in parts.items()
    }
    train = replace(parts["train"], factors=factors)
    return Dataset(train, parts.get("dev"), parts.get("test"), oov_rate, test_lines=test_lines)


def split(corpus: Corpus, names: list[str], origin: str) -> dict[str, Corpus]:
    """Hold about 5% out of `corpus` for each name, and return those parts with `train`.

    Whole documents are taken if that gives 2% to 10%, and else evenly spaced runs of sentences.
    A text of a few very long lines gives up its end instead.
    """
    sentences = corpus.num_sentences
    few_and_long = sentences < PERIOD and len(corpus) >= LONG_LINE * sentences
    if few_and_long or (sentences <= len(names) and len(corpus) >= 2 * PERIOD):
        return _split_lines(corpus, names)
    if sentences <= len(names):
        raise ClustlmError(
            f"{origin}: {sentences} sentence(s) are too few to hold out {' and '.join(names)} "
            "text. Put a sentence on each line, or set data.tokenize=prose, or give data.dev and "
            "data.test, or only cluster with lm=none."
        )

    def masks(unit_of: Tensor, period: int) -> dict[str, Tensor]:
        slots = {"dev": period // 2 - 1, "test": period - 1}
        return {name: unit_of % period == slots[name] for name in names}

    starts, lengths = corpus.sentence_offsets[:-1], corpus.sentence_offsets.diff()
    held = masks(torch.searchsorted(corpus.document_offsets, starts, right=True) - 1, PERIOD)
    if not all(0.02 <= lengths[mask].sum() / len(corpus) <= 0.1 for mask in held.values()):
        runs = min(sentences // PERIOD * PERIOD or sentences, 5 * PERIOD)
        held = masks(
            torch.arange(sentences, device=starts.device) * runs // sentences, min(runs, PERIOD)
        )
    held["train"] = ~torch.stack(list(held.values())).any(0)
    return {name: corpus.select(mask) for name, mask in held.items()}


def without_end(corpus: Corpus) -> tuple[Corpus, Corpus]:
    """The first 19/20 of the sentences, over the words that they hold, and the other sentences."""
    if (size := corpus.num_sentences) < 2:
        raise ClustlmError("One sentence is too little to tune a model on. Give `dev`.")
    is_kept = torch.arange(size, device=corpus.device) < size * (PERIOD - 1) // PERIOD
    rest, old = corpus.select(is_kept), corpus.vocabulary
    counts = torch.bincount(rest.tokens, minlength=len(old)).tolist()
    rows = zip(old.words, counts, old.counts.tolist(), strict=True)
    vocabulary = Vocabulary.from_counts({word: n for word, n, before in rows if n or not before})
    return rest.on(to_device(vocabulary, corpus.device)), corpus.select(~is_kept)


def sample(corpus: Corpus, size: int) -> Corpus:
    """Evenly spaced sentences with about `size` tokens in all, or the whole of a smaller corpus."""
    if len(corpus) <= size:
        return corpus
    sentences = torch.arange(corpus.num_sentences, device=corpus.device)
    chosen = corpus.select(sentences * size % len(corpus) < size)
    if len(chosen) <= 2 * size:
        return chosen
    tokens = torch.cat([chosen.tokens[:size], chosen.tokens[-1:]])  # a few very long lines
    return Corpus(corpus.vocabulary, tokens, torch.tensor([0, size + 1], device=corpus.device))


def _split_lines(corpus: Corpus, names: list[str]) -> dict[str, Corpus]:
    """Cut the last twentieths off, in mid-sentence. Each part ends with a boundary."""
    size = len(corpus) // PERIOD
    pieces = corpus.tokens.split([len(corpus) - size * len(names), *[size] * len(names)])
    parts = {}
    for name, piece in zip(["train", *names], pieces, strict=True):
        words = piece[int(piece[0] == BOUNDARY) : len(piece) - int(piece[-1] == BOUNDARY)]
        tokens = torch.cat([words, words.new_full((1,), BOUNDARY)])
        starts = corpus.document_offsets[: len(corpus.document_offsets) if name == "train" else 1]
        offsets = torch.cat([starts[starts < len(tokens)], starts.new_full((1,), len(tokens))])
        parts[name] = Corpus(corpus.vocabulary, tokens, offsets)
    return parts


def _read(source: Source, records: Records) -> Corpus:
    """A corpus whose tokens are still record ids."""
    pieces, lines, starts, size = [], [], [torch.zeros(1, dtype=torch.long)], 0
    for chunk in records.read(source):
        pieces.append(chunk.records)
        lines.append(chunk.lines)
        starts.append(chunk.document_starts + size)
        size += len(chunk.records)
    offsets = torch.cat([*starts, torch.tensor([size])]).unique_consecutive()
    return Corpus(Vocabulary.from_counts({}), torch.cat(pieces), offsets, lines=torch.cat(lines))


def _factor(value_of_record: list[str], records: Tensor) -> Factor:
    used = {value_of_record[record] for record in records.unique().tolist()}
    names = (END, *sorted(used - {END}))
    index = {name: i for i, name in enumerate(names)}
    ids = torch.tensor([index.get(value, 0) for value in value_of_record], dtype=torch.int32)
    return Factor(ids.index_select(0, records), names)
