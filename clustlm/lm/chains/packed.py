"""A plain n-gram's chain in few bytes. docs/formats.md describes the layout.

The n-grams of each order are in lexical order, so that the successors of one n-gram are a run of
records in the next order. A record does not hold its last word, but that word's rank among the
successors of the shorter history, which is a much smaller number. That idea is from Pibiri and
Venturini's Tongrams. Only `compiled/packed_kernel.py` scores this form. For torch it is unpacked.
"""

from collections.abc import Iterator, Sequence
from dataclasses import field

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ClustlmError, require_memory, saved
from clustlm.core.sparse import sort_keys
from clustlm.core.spelling import NEVER
from clustlm.core.values import AS_IT_IS
from clustlm.lm.chains.backoff import BackoffChain
from clustlm.lm.chains.chain import Chain, Level

BLOCK = 32
"""The records that share a header. They fill one 32-bit word for each bit of a record."""
BYTES_TO_UNPACK = 70
_LOW = (1 << 32) - 1


@saved("packed_level")
class PackedLevel:
    """The n-grams of one order, as records of four fields: see `of`."""

    size: int
    slope: int
    """1 if each pointer is stored less its record's index, as suits n-grams with one successor."""
    heads: Tensor = field(metadata=AS_IT_IS)
    """(blocks, 3) int32: where a block starts in `bits`, its least pointer, and its four widths."""
    bits: Tensor = field(metadata=AS_IT_IS)
    """int32: the records, lowest bit first."""
    book: Tensor = field(metadata=AS_IT_IS)
    """(codes, 2 or 3) float32: what the codes stand for. See `PackedChain.is_rounded`."""

    @classmethod
    def of(
        cls, keys: Tensor, codes: Sequence[Tensor], sizes: Tensor, book: Tensor
    ) -> "PackedLevel":
        """From each n-gram's key, two codes, and number of successors, all (E,) int64.

        The last field is a pointer to the first successor. One more record ends the last run.
        """
        size, total = len(keys), int(sizes.sum())
        if max(size, total) >= 1 << 30:
            raise ClustlmError("A compact file holds a billion n-grams of one order. Prune more.")
        slope, spare = int(total > 0.7 * size), BLOCK - size % BLOCK
        pointers = pad(sizes.cumsum(0), (1, 0)) - slope * torch.arange(size + 1, device=keys.device)
        pointers = torch.cat([pointers, pointers[-1:].expand(spare - 1)]).view(-1, BLOCK)
        least = pointers.amin(1)
        fields = [pad(column, (0, spare)).view(-1, BLOCK) for column in (keys, *codes)]
        fields.append(pointers - least[:, None])
        widths = torch.stack([f.amax(1).double().frexp().exponent for f in fields], dim=1).long()
        starts = widths.sum(1).cumsum(0) - widths.sum(1)
        words = keys.new_zeros(int(widths.sum()) + 2)
        for values, (at, _) in zip(fields, _places(starts, widths), strict=True):
            shifted = values.flatten() << (at & 31)
            words.index_add_(0, at >> 5, shifted & _LOW).index_add_(0, (at >> 5) + 1, shifted >> 32)
        joined = (widths << 8 * torch.arange(4, device=keys.device)).sum(1)
        heads = torch.stack([starts, least, joined], dim=1)
        return cls(size, slope, heads.int().cpu(), words.int().cpu(), book.float().cpu())

    def fields(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The keys and the two codes, each (E,), and the pointers (E + 1,)."""
        starts, least, joined = self.heads.long().T
        words = self.bits.long() & _LOW
        pairs, widths = words[:-1] | words[1:] << 32, joined[:, None] >> 8 * torch.arange(4) & 255
        keys, first, second, pointers = (
            pairs.index_select(0, at >> 5) >> (at & 31) & (1 << width) - 1
            for at, width in _places(starts & _LOW, widths)
        )
        pointers += least.repeat_interleave(BLOCK) + self.slope * torch.arange(len(pointers))
        size = self.size
        return keys[:size], first[:size], second[:size], pointers[: size + 1]


def _places(starts: Tensor, widths: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """For each field: the bit (R,) at which it starts in each record, and its width (R,)."""
    within = torch.arange(BLOCK, device=starts.device) * widths.sum(1, keepdim=True)
    at = (within + 32 * starts[:, None]).flatten()
    for column in widths.T:
        yield at, (width := column.repeat_interleave(BLOCK))
        at = at + width


@saved("packed_chain")
class PackedChain:
    """The orders from unigrams up. Every symbol has a unigram, and symbol 0 is both markers."""

    levels: tuple[PackedLevel, ...]
    is_rounded: bool
    """If so, this is a `BackoffChain`. The first code gives an n-gram's log10 probability, from
    column 0 of the book, and the second its log10 back-off weight, from column 1.

    If not, it is a `Chain`, and the first code gives a row of three: a ratio, a back-off weight and
    a scale. An n-gram's term is its own ratio times the scale of its history."""
    root_backoff: float = 0.0
    start_log_prob: float = NEVER

    @property
    def nbytes(self) -> int:
        """The bytes of all its tables."""
        return sum(t.nbytes for level in self.levels for t in (level.heads, level.bits, level.book))

    def unpacked(self) -> Chain:
        """The same model in the form that torch scores with."""
        ngrams, remedy = sum(level.size for level in self.levels), "Pack it with a smaller size"
        require_memory(BYTES_TO_UNPACK * ngrams, "cpu", f"Unpacking {ngrams:,} n-grams", remedy)
        size, orders = self.levels[0].size, [*self._orders()]
        # A context has successors or a weight, or is the suffix of another context.
        is_context = [(order["sizes"] > 0) | (order["backoffs"] != 1) for order in orders]
        for depth in reversed(range(1, len(orders))):
            is_context[depth - 1][orders[depth]["suffix"][is_context[depth]]] = True
        terms, nodes = orders[0]["terms"], torch.zeros(1, dtype=torch.long)
        listed = torch.arange(size) if self.is_rounded else terms.nonzero()[:, 0]
        root = terms.new_full((1,), self.root_backoff)
        levels = [Level(1, nodes, listed, terms[listed], root)]
        for below, order, mask in zip(orders, orders[1:], is_context, strict=False):
            rows = mask.nonzero()[:, 0]
            contexts, rank = sort_keys(nodes[below["suffix"][rows]] * size + below["oldest"][rows])
            nodes = torch.empty_like(below["suffix"])
            nodes[rows := rows[rank]] = torch.arange(len(rows))
            entries, rank = sort_keys(nodes[order["prefix"]] * size + order["words"])
            backoffs = below["backoffs"][rows]
            levels.append(Level(size, contexts, entries, order["terms"][rank], backoffs))
            below.clear()
        if self.is_rounded:
            return BackoffChain(size, tuple(levels), self.start_log_prob)
        return Chain(size, tuple(levels))

    def _orders(self) -> Iterator[dict[str, Tensor]]:
        """For each order, its n-grams' links as in `arpa/trie.py`, end words, and values."""
        size, zero = self.levels[0].size, torch.zeros(1, dtype=torch.long)
        below = {"suffix": zero, "sizes": zero + size, "scales": torch.ones(1)}
        firsts = shorter_firsts = zero
        for depth, level in enumerate(self.levels):
            keys, codes, second_codes, pointers = level.fields()
            prefix = torch.repeat_interleave(below["sizes"])
            if depth:
                suffix = shorter_firsts[below["suffix"][prefix]] + keys
                words, oldest = below["words"][suffix], below["oldest"][prefix]
            else:
                suffix, words, oldest = prefix, torch.arange(size), torch.arange(size)
            if self.is_rounded:
                book = 10 ** level.book.double()
                values = {"terms": book[codes, 0], "backoffs": book[second_codes, 1]}
            else:
                ratios, backoffs, scales = level.book[codes].T
                values = {"terms": ratios * below["scales"][prefix], "backoffs": backoffs}
                values["scales"] = scales
            below = {"prefix": prefix, "suffix": suffix, "words": words, "oldest": oldest}
            below |= values | {"sizes": pointers.diff()}
            shorter_firsts, firsts = firsts, pointers
            yield below
