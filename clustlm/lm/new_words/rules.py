"""A model's rules "symbol → phrase" while they are edited. This work is done on the CPU."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import BOUNDARY, END, START, UNKNOWN, ClustlmError, Vocabulary, to_device
from clustlm.core.errors import log
from clustlm.core.memory import release_freed
from clustlm.core.sparse import dense_ids, expand, sum_by
from clustlm.core.spelling import MARKER, as_line
from clustlm.core.words.characters import are_characters, split_characters
from clustlm.core.words.known import prepared
from clustlm.core.words.numbering import Numbering, by_line
from clustlm.lm.model import LanguageModel, frequencies
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.spoken import Speech
from clustlm.scoring.windows import adapts
from clustlm.text.reading import PLAIN
from clustlm.text.words.forms import Forms, WrittenForms, sound_of

LEAK, MAX_PARSES = 1e-3, 8
"""See `Expansions`. Both were chosen on held-out commands."""
IDLE = 1e-9
"""The count of the rule that expands a symbol with no phrase to `<unk>`."""
_LINES_AT_ONCE = 100_000


class Rules(NamedTuple):
    """R rules."""

    symbols: Tensor
    """(R,) int64."""
    counts: Tensor
    """(R,) float64: each rule's count, from which P(phrase | symbol) is estimated."""
    lengths: Tensor
    """(R,) int64."""
    words: Tensor
    """int64: the phrases of all rules, concatenated."""

    @property
    def starts(self) -> Tensor:
        """(R,): where each phrase starts in `words`."""
        return self.lengths.cumsum(0) - self.lengths

    @property
    def only_words(self) -> Tensor:
        """(R,): the word of each rule whose phrase is one word, and -1 for the others."""
        return self.words[self.starts].masked_fill_(self.lengths > 1, -1)

    def select(self, rows: Tensor) -> "Rules":
        """The rules at an index or under a mask."""
        starts, lengths = self.starts[rows], self.lengths[rows]
        words = self.words[expand(starts, starts + lengths)[1]]
        return Rules(self.symbols[rows], self.counts[rows], lengths, words)

    def joined(self, other: "Rules") -> "Rules":
        """These rules, and then the others."""
        return Rules(*map(torch.cat, zip(self, other, strict=True)))

    def identities(self) -> Tensor:
        """(R,) int64: ids from 0, which are equal for rules with the same symbol and phrase."""
        if not len(self.words):
            return self.symbols
        numbers, starts, size = self.symbols.clone(), self.starts, int(self.words.max()) + 1
        rows, used = torch.arange(len(numbers)), int(numbers.max()) + 1
        for depth in range(int(self.lengths.max())):
            rows = rows[self.lengths[rows] > depth]
            distinct, index = dense_ids(numbers[rows] * size + self.words[starts[rows] + depth])
            numbers[rows], used = used + index, used + len(distinct)
        return dense_ids(numbers)[1]

    def merged(self) -> "Rules":
        """Each distinct rule once, with the sum of its counts."""
        numbers = self.identities()
        size = len(numbers.unique())
        examples = numbers.new_empty(size).scatter_(0, numbers, torch.arange(len(numbers)))
        return self.select(examples)._replace(counts=sum_by(numbers, self.counts, size))


def forms_of(model: LanguageModel) -> Forms:
    """The written forms of a model's phrases."""
    forms = getattr(model.vocabulary.reading, "forms", None)
    return forms.by_sound() if forms else {}


class Draft(Numbering):
    """The editable rules of a new `Expansions` model, over the words of `model` and any new ones.

    If `model` is an `Expansions` already, its rules are edited and its inner model is kept. With
    `nested`, or for any other model, `model` itself becomes the inner model.
    """

    def __init__(self, model: LanguageModel, *, nested: bool = False) -> None:
        if adapts(model):
            raise ClustlmError(
                f"The model {model.name} adapts to its document, so it cannot take new words. Add "
                "them to a static model, and adapt the result."
            )
        super().__init__(model.vocabulary.spelling)
        self.model, self.index = model, dict(model.vocabulary.index)
        """`index` has the id of each word. New words get theirs as they are met."""
        self.forms, self._uncut = forms_of(model), list[str]()
        self._folds_case = getattr(model.vocabulary.reading, "lowercase", False)
        # An ARPA file does not say that its words are characters.
        self._cut = split_characters if are_characters(self.index) else str
        if isinstance(model, Expansions) and not nested:
            self.inner, symbols, probs = model.inner, model.classes.cpu(), model.probs.cpu()
            counts = (
                frequencies(self.inner)[symbols] * probs if model.counts is None else model.counts
            )
            rules = Rules(symbols, counts.cpu(), model.offsets.diff().cpu(), model.words.cpu())
            is_idle = (rules.only_words == model.vocabulary.unknown) & (rules.counts < 2 * IDLE)
            self.rules, self.all_rules = rules.select(~is_idle), rules
            """`all_rules` has the model's own order, and the rules of symbols with no phrase."""
            return
        self.inner, ids = model, torch.arange(len(model.vocabulary))
        self.rules = Rules(ids, frequencies(model), torch.ones_like(ids), ids)
        if seen := model.vocabulary.seen_phrases:
            rules = self.phrases(seen.phrases, model.vocabulary.encode(seen.slots), seen.counts)
            self.rules = self.rules.select(~torch.isin(ids, rules.symbols)).joined(rules.merged())

    def __missing__(self, token: str) -> int:
        word = self.spelling.word(token)
        number = MARKER if word in (START, END) else self.index.setdefault(word, len(self.index))
        return self.setdefault(token, number)

    def tokens(self, lines: Sequence[str]) -> Tensor:
        """Word ids (N,) of `lines`, read as the model reads them. A boundary ends each sentence."""
        if forms := WrittenForms.of(self.forms):
            lines = [forms.respelt(line, ()) for part in lines for line in part.split("\n")]
        return torch.from_numpy(by_line(self._marked(lines))[0]).long()

    def _marked(self, lines: Sequence[str], *, are_phrases: bool = False) -> NDArray:
        known, parts = self.model.vocabulary.index, [np.zeros(0, np.int32)]
        reading: Any = self.model.vocabulary.reading or PLAIN
        for start in range(0, len(lines), _LINES_AT_ONCE):
            some = [self._cut(str(as_line(line))) for line in lines[start : start + _LINES_AT_ONCE]]
            cut: Any = (
                reading.prepare_phrases(some, known)
                if are_phrases
                else prepared(some, reading, known)
            )
            parts.append(self.number(cut))
        return np.concatenate(parts)

    def _reading(self) -> Any:
        """How the new model reads text: as the old one does, but with the present written forms."""
        old: Any = self.model.vocabulary.reading
        forms = WrittenForms.of(self.forms)
        return replace(old or PLAIN, forms=forms) if old or forms else None

    @cached_property
    def speech(self) -> Speech:
        """What folds phrases for the text that the model was trained on."""
        model = self.model
        while isinstance(model, Expansions) and model.counts is not None:  # it is filled already
            model = model.inner
        # If that was read from SRILM's pair of files, its words are only the names of classes.
        has_words = 2 * len(model.vocabulary.index.keys() & self.index) > len(model.vocabulary)
        return Speech(
            (model if has_words or model.vocabulary.seen_phrases else self.model).vocabulary
        )

    def spoken(self, slot: str, written: str, given: Sequence[str], weight: float) -> list[str]:
        """The spoken forms of a phrase. How it was typed is remembered, unless its weight is 0.

        A phrase that the model has already keeps its forms, unless others are `given`.
        """
        if self.speech.is_plain(written) and not (given or (slot, written) in self._earlier_forms):
            return [written]
        if not self.speech.is_literal:
            split = str.split if self.spelling.exact else self.spelling.split
            written, *given = (normalize("NFC", " ".join(split(s))) for s in (written, *given))
        given = given or self._earlier_forms.get((slot, written), ())
        forms = self.speech.forms(written, given, bool(slot))
        if not any(map(self.speech.can_cut, forms)):
            found = {(slot, written): ""}
            self._uncut += [written] * (weight != 0)
        elif weight == 0 or self._folds_case or forms != [written]:
            # Of the forms that sound alike, one that differs from the written form is remembered.
            others = [form for form in forms if form != written or self._folds_case]
            found = {(slot, sound_of(form) or written): form for form in others or forms}
        else:
            return forms
        for key, form in found.items():
            self.forms[key] = written, form.lower() if self._folds_case else form
            if weight == 0:
                del self.forms[key]
        return forms

    @cached_property
    def _earlier_forms(self) -> dict[tuple[str, str], list[str]]:
        found: dict[tuple[str, str], list[str]] = {}
        for (slot, _), (written, spoken) in self.forms.items():
            found.setdefault((slot, written), []).extend([spoken] * bool(spoken))
        # A form that is only the folded phrase is made again, with all its variants.
        return {
            (slot, written): forms
            for (slot, written), forms in found.items()
            if [*map(sound_of, forms)] != [sound_of(written)]
        }

    def empty(self, symbols: Tensor) -> None:
        """Drop all the rules of some symbols, and their written forms."""
        tokens = {self.inner.vocabulary.words[symbol] for symbol in symbols.tolist()}
        self.rules = self.rules.select(~torch.isin(self.rules.symbols, symbols))
        self.forms = {key: pair for key, pair in self.forms.items() if key[0] not in tokens}

    def phrases(self, phrases: Sequence[str], symbols: Tensor, counts: Tensor) -> Rules:
        """A rule for each phrase. A phrase stays whole, even if it looks like two sentences."""
        ids = self._marked(phrases, are_phrases=True)
        tokens = torch.from_numpy(ids[ids != MARKER]).long()
        lengths = (tokens == BOUNDARY).nonzero()[:, 0].diff(prepend=torch.tensor([-1])) - 1
        if not lengths.all():
            empty = phrases[int(lengths.argmin())]
            raise ClustlmError(f"The phrase {empty!r:.40} has no words. Leave it out.")
        return Rules(symbols.cpu(), counts.cpu().double(), lengths, tokens[tokens != BOUNDARY])

    def finish(self) -> Expansions:
        """Build the model. A symbol that is left with no phrase expands to `<unk>`."""
        old, size = self.model.vocabulary, len(self.inner.vocabulary)
        if lacking := self._uncut:
            log.warning(
                f"The model's tokenizer cannot write {len(lacking):,} phrase(s), such as "
                f"{lacking[0]!r:.40}. Give them a `spoken` column in the catalogue."
            )
        release_freed()
        self.rules = rules = self.rules.select(self.rules.counts > 0)
        tokens = sum_by(rules.words, rules.counts.repeat_interleave(rules.lengths), len(self.index))
        counts = tokens.clamp(max=2**53).round().long().tolist()
        counts[old.unknown] = max(counts[old.unknown], 1) * old.trains_unknown
        words = [*self.index]
        used = {words[i]: counts[i] for i in (*tokens.nonzero()[:, 0].tolist(), old.unknown)}
        vocabulary = Vocabulary.from_counts(used, self._reading())
        idle = (torch.bincount(rules.symbols, minlength=size) == 0).nonzero()[:, 0]
        ones = torch.ones_like(idle)
        rules = rules.joined(Rules(idle, ones.double() * IDLE, ones, ones * self.index[UNKNOWN]))
        rules = rules._replace(words=vocabulary.encode(words)[rules.words])
        rules = rules.select(rules.words[rules.starts].argsort(stable=True))
        release_freed()
        probs = rules.counts / sum_by(rules.symbols, rules.counts, size)[rules.symbols]
        columns = rules.symbols, probs, pad(rules.lengths.cumsum(0), (1, 0)), rules.words
        vocabulary, counts, *columns = to_device((vocabulary, rules.counts, *columns), old.device)  # type: ignore[assignment]
        most = self.model.max_parses if isinstance(self.model, Expansions) else MAX_PARSES
        return Expansions(self.model.name, vocabulary, self.inner, *columns, counts, LEAK, most)  # type: ignore[arg-type]
