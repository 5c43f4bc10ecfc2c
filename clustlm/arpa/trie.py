"""A back-off model in which each n-gram knows its prefix and its suffix.

Word 0 is `</s>` where it is predicted and `<s>` where it starts a history, so one unigram serves
both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from clustlm.core import BOUNDARY
from clustlm.core.sparse import lookup, sum_by
from clustlm.lm.chains.backoff import Listed, distinct_rows

LEAST_LEFT = 1e-9
"""The least probability that a history leaves for the words that it does not list."""
NO_ROOM = 1e-11
"""If the lower order gives the unlisted words less than this, no probability is left for them."""


@dataclass(frozen=True, eq=False)
class Order:
    """The E n-grams of one length, in lexical order. A unigram's prefix and suffix are 0."""

    prefix: Tensor
    """(E,) int64: the index of the n-gram without its last word, which is its history."""
    suffix: Tensor
    """(E,) int64: the index of the n-gram without its first word, to which it backs off."""
    words: Tensor
    """(E,) int64: its last word."""
    probs: Tensor
    """(E,) float64."""
    backoffs: Tensor
    """float64: the back-off weight of each history, that is, of each n-gram of the order below."""

    def __len__(self) -> int:
        return len(self.words)

    def by_history(self, values: Tensor) -> Tensor:
        """The sum of `values` (E,) for each history."""
        return sum_by(self.prefix, values, len(self.backoffs))

    def by_suffix(self, values: Tensor) -> Tensor:
        """The sum of `values` (E,) by suffix, for each n-gram of the order below."""
        return sum_by(self.suffix, values, len(self.backoffs))


@dataclass(frozen=True, eq=False)
class Trie:
    """The orders from unigrams up. Every word, and every n-gram's prefix and suffix, is there."""

    orders: tuple[Order, ...]

    def __len__(self) -> int:
        """The number of lines in an ARPA file, where `<s>` has one of its own."""
        return 1 + sum(map(len, self.orders))

    @classmethod
    def build(
        cls, wanted: Sequence[Tensor], size: int, score: Callable[[Tensor], Tensor]
    ) -> "Trie":
        """The model over `size` words that lists the n-grams `wanted`, (R, n) for n from 1.

        `score` maps n-grams (E, n) to the probability (E,) of each one's last word given the rest.
        """
        rows = [*wanted]
        for n in reversed(range(1, len(rows))):
            longer = [rows[n + 1][:, :-1], rows[n + 1][:, 1:]] if n + 1 < len(rows) else []
            rows[n] = distinct_rows(torch.cat([rows[n], *longer]), size)
        rows[0] = torch.arange(size, dtype=torch.int32, device=rows[0].device)[:, None]
        keys: list[Tensor] = []
        orders: list[Order] = []
        for ngrams in (ngrams for ngrams in rows if len(ngrams)):
            prefix, words = torch.zeros_like(ngrams[:, 0]).long(), ngrams[:, -1].long()
            for table, column in zip(keys, ngrams.T, strict=False):
                prefix = lookup(table, prefix * size + column)
            suffix = lookup(keys[-1], orders[-1].suffix[prefix] * size + words) if keys else prefix
            keys.append(prefix * size + words)
            probs = score(ngrams)
            backoffs = probs.new_ones(len(orders[-1]) if orders else 1)
            orders.append(Order(prefix, suffix, words, probs, backoffs))
        return cls(tuple(orders)).normalised()

    def normalised(self) -> "Trie":
        """A copy with back-off weights that make every history's probabilities sum to 1."""
        first = self.orders[0]
        done = [replace(first, probs=first.probs / first.probs.sum(), backoffs=first.backoffs * 0)]
        for order in self.orders[1:]:
            listed = order.by_history(order.probs)
            room = 1 - order.by_history(done[-1].probs[order.suffix])
            left = (1 - listed).clamp_(min=LEAST_LEFT).mul_(room > NO_ROOM)
            probs = order.probs * ((1 - left) / listed.clamp(min=1e-300))[order.prefix]
            done.append(replace(order, probs=probs, backoffs=torch.where(left > 0, left / room, 1)))
        return Trie(tuple(done))

    def only(self, kept: Sequence[Tensor]) -> "Trie":
        """The trie of the n-grams selected by the masks `kept`, with new back-off weights.

        The masks must keep the prefix and the suffix of every n-gram that they keep.
        """
        orders, number, size = [], self.orders[0].prefix[:1], 1
        for order, mask in zip(self.orders, kept, strict=True):
            if len(rows := mask.nonzero()[:, 0]):
                probs = order.probs[rows]
                links = number[order.prefix[rows]], number[order.suffix[rows]]
                orders.append(Order(*links, order.words[rows], probs, probs.new_ones(size)))
                number, size = mask.cumsum(0) - 1, len(rows)
        return Trie(tuple(orders)).normalised()

    def listed(self) -> list[Listed]:
        """The n-grams as an ARPA file holds them. `<s>` gets its own id, after the last word's."""
        start, found = len(self.orders[0]), []
        symbols = self.orders[0].words.new_zeros(1, 0).int()
        for order, above in zip(self.orders, [*self.orders[1:], None], strict=True):
            symbols = torch.column_stack([symbols[order.prefix], order.words.int()])
            backoffs = torch.ones_like(order.probs) if above is None else above.backoffs
            log_backoffs = backoffs.log10()
            found.append(Listed(symbols.clone(), order.probs.log10(), log_backoffs))
            symbols[:, 0].masked_fill_(symbols[:, 0] == BOUNDARY, start)
        words = found[0]
        log_backoffs = torch.cat([words.log_backoffs, words.log_backoffs[:1]])
        log_backoffs[BOUNDARY] = 0
        log_probs = torch.cat([words.log_probs, words.log_probs.new_full((1,), -torch.inf)])
        symbols = torch.cat([words.symbols, words.symbols[:1] + start])
        return [Listed(symbols, log_probs, log_backoffs), *found[1:]]
