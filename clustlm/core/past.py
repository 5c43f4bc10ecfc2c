"""The stretches of text from which an adaptive model may learn."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from torch import Tensor

from clustlm.core.keys import dense_ids

if TYPE_CHECKING:
    from clustlm.core.corpus import Corpus


@dataclass(frozen=True, eq=False)
class Past:
    """B stretches `text.tokens[starts[b] : ends[b]]`, each from the start of a document."""

    text: "Corpus"
    starts: Tensor
    ends: Tensor
    whole: bool = False
    """Set for a first-pass transcript. It has no recent end, so all its words count equally, and
    `window` and `decay` do not apply."""

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Tensor | slice) -> "Past":
        return replace(self, starts=self.starts[index], ends=self.ends[index])

    def last(self, window: int | None) -> "Past":
        """At most the last `window` tokens of each stretch."""
        if window is None or self.whole:
            return self
        return Past(self.text, self.starts.maximum(self.ends - window), self.ends)

    def distinct(self) -> tuple["Past", Tensor]:
        """The distinct stretches, ordered by end, and each original's index (B,) among them."""
        size = len(self.text) + 1
        keys, index = dense_ids(self.ends * size + self.starts)
        return replace(self, starts=keys % size, ends=keys // size), index
