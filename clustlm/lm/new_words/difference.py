"""A filled model as what it adds to its base, which takes kilobytes to save."""

from dataclasses import replace
from typing import ClassVar

import torch
from torch import Tensor

from clustlm.core import saved
from clustlm.core.sparse import sum_by
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.new_words.rules import Draft, Rules, forms_of
from clustlm.lm.new_words.slots import combined
from clustlm.text.words.forms import WrittenForms


@saved("added_phrases")
class AddedPhrases:
    """The R rules whose counts differ from the base's. A count of 0 removes its rule."""

    symbols: Tensor
    counts: Tensor
    lengths: Tensor
    """(R,) each: see `Rules`."""
    words: tuple[str, ...]
    """The phrases of all the rules, concatenated."""
    cleared: Tensor
    """The symbols that keep none of the base's rules."""
    forms: WrittenForms | None
    is_nested: bool
    """Whether the base is the inner model, even if it has phrases of its own."""
    leak: float
    max_parses: int
    format_version: ClassVar[int] = 3

    @classmethod
    def of(cls, filled: Expansions, base: LanguageModel, is_nested: bool) -> "AddedPhrases":
        """What turns `base` into `filled`. The two must have the same inner model."""
        draft, new = Draft(base, nested=is_nested), Draft(filled).rules
        old, size = draft.rules, len(draft.inner.vocabulary)
        ids = [draft.index.setdefault(word, len(draft.index)) for word in filled.vocabulary.words]
        new = new._replace(words=torch.tensor(ids)[new.words])
        numbers = old.joined(new).identities()
        of_old, of_new = numbers.split([len(old.counts), len(new.counts)])
        before, after = (
            sum_by(n, r.counts, len(numbers)) for n, r in ((of_old, old), (of_new, new))
        )
        is_gone, is_changed = after[of_old] == 0, before[of_new] != new.counts
        # A symbol is listed anew if most of its rules are gone, or any of its written forms.
        is_cleared = sum_by(old.symbols, is_gone.double() - 0.5, size) > 0
        forms, tokens = forms_of(filled), draft.inner.vocabulary.index
        lost_a_form = [tokens[slot] for slot, _ in draft.forms.keys() - forms if slot in tokens]
        is_cleared[lost_a_form] = True
        gone = old.select(is_gone & ~is_cleared[old.symbols])
        rules = new.select(is_changed | is_cleared[new.symbols])
        rules = rules.joined(gone._replace(counts=gone.counts * 0))
        words = tuple(map([*draft.index].__getitem__, rules.words.tolist()))
        draft.empty(cleared := is_cleared.nonzero()[:, 0])
        forms = {key: pair for key, pair in forms.items() if draft.forms.get(key) != pair}
        rest = WrittenForms.of(forms), is_nested, filled.leak, filled.max_parses
        return cls(rules.symbols, rules.counts, rules.lengths, words, cleared, *rest)

    def added_to(self, base: LanguageModel) -> Expansions:
        """The filled model again. It shares the tables of `base`."""
        draft = Draft(base, nested=self.is_nested)
        ids = [draft.index.setdefault(word, len(draft.index)) for word in self.words]
        given = Rules(self.symbols, self.counts, self.lengths, torch.tensor(ids, dtype=torch.long))
        draft.empty(self.cleared)
        draft.rules = combined(draft.rules, given)
        draft.forms |= self.forms.by_sound() if self.forms else {}
        return replace(draft.finish(), leak=self.leak, max_parses=self.max_parses)
