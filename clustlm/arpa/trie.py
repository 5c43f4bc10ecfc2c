"""A back-off model in which each n-gram knows its prefix and its suffix.

Word 0 is `</s>` where it is predicted and `<s>` where it starts a history, so one unigram serves
both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError
from clustlm.core.sparse import divided, expand, lookup, sum_by, take
from clustlm.lm.chains.backoff import BackoffChain, Listed, distinct_rows, to_listed
from clustlm.lm.chains.chain import Chain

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
        rows, orders = [*filter(len, rows)], list[Order]()
        for ngrams, links in zip(rows, _links(rows, size), strict=True):
            probs = score(ngrams)
            orders.append(Order(*links, probs, probs.new_ones(len(orders[-1]) if orders else 1)))
        return cls(tuple(orders)).normalised()

    @classmethod
    def of_chain(cls, chain: Chain, *, keep_terms: bool = False) -> "Trie":
        """A plain n-gram's chain, with the very probabilities and weights that it has.

        With `keep_terms`, an interpolated chain's `probs` are its terms, without the lower orders.
        """
        is_listed = isinstance(chain, BackoffChain)
        return cls(tuple(_of_listed(chain) if is_listed else _of_counted(chain, keep_terms)))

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


def _links(rows: Sequence[Tensor], size: int) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """The `prefix`, `suffix` and `words` of each order's sorted n-grams (E, n)."""
    keys, suffix = list[Tensor](), rows[0]
    for ngrams in rows:
        prefix, words = torch.zeros_like(ngrams[:, 0]).long(), ngrams[:, -1].long()
        for table, column in zip(keys, ngrams.T, strict=False):
            prefix = lookup(table, prefix * size + column)
        suffix = lookup(keys[-1], suffix[prefix] * size + words) if keys else prefix
        keys.append(prefix * size + words)
        yield prefix, suffix, words


def _of_listed(chain: Chain) -> Iterator[Order]:
    """The inverse of `Trie.listed`. The n-grams that start with `<s>` move from last to first."""
    size, (words, *longer) = chain.num_targets, to_listed(chain)
    backoffs = words.log_backoffs[:-1].clone()
    backoffs[BOUNDARY] = words.log_backoffs[-1]
    orders = [Listed(words.symbols[:-1], words.log_probs[:-1], backoffs)]
    for listed in longer:
        starts = int((listed.symbols[:, 0] == size).sum())
        orders.append(Listed(*(column.roll(starts, 0) for column in vars(listed).values())))
    if (last := orders[-1]).log_backoffs.any():  # a file's highest order may have no n-grams
        orders.append(Listed(last.symbols.new_zeros(0, len(orders) + 1), *[last.log_probs[:0]] * 2))
    weights = backoffs.new_zeros(1)
    for listed, links in zip(orders, _links([o.symbols % size for o in orders], size), strict=True):
        yield Order(*links, 10**listed.log_probs, weights)
        weights = 10**listed.log_backoffs


def _of_counted(chain: Chain, keep_terms: bool) -> Iterator[Order]:
    """Each order's n-grams are the entries of the contexts that the order below forms, in turn."""
    size, root = chain.num_targets, chain.levels[0]
    words = oldest = keys = torch.arange(size, device=root.entries.device)
    suffix, nodes = torch.zeros_like(words), root.contexts
    probs = sum_by(root.entries, root.terms.double(), size)
    probs += 0 if keep_terms else root.backoffs.double() / size
    yield Order(suffix, suffix, words, probs, probs.new_zeros(1))
    for depth, level in enumerate(chain.levels[1:]):
        if not len(level.entries):
            return
        # An n-gram's context extends that of its suffix. One that ends in `</s>` is no context.
        wanted = (nodes[suffix] * size + oldest).masked_fill_((words == BOUNDARY) & (depth > 0), -1)
        nodes, (owners, targets) = lookup(level.contexts, wanted), divided(level.entries, size)
        lengths = owners.bincount(minlength=len(level.contexts))
        ends = take(lengths.cumsum(0), nodes, 0)
        prefix, entry = expand(ends - take(lengths, nodes, 0), ends)
        words, oldest = targets[entry], oldest[prefix]
        suffix, keys = lookup(keys, suffix[prefix] * size + words), prefix * size + words
        if len(entry) < len(level.entries) or bool((suffix < 0).any()):
            raise ClustlmError("The model lacks parts of its own n-grams. Check its count files.")
        backoffs, terms = take(level.backoffs, nodes, 1).double(), level.terms[entry].double()
        probs = terms if keep_terms else terms.addcmul_(backoffs[prefix], probs[suffix])
        yield Order(prefix, suffix, words, probs, backoffs)
