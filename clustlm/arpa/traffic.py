"""How often a back-off model uses each of its n-grams in the text that it generates.

Pruning must know how often each history occurs. Stolcke (1998) multiplies the model's own
lower-order probabilities, but in a Kneser-Ney model those are not relative frequencies (Chelba et
al. 2010). Here the model is run as a Markov chain until it reaches its stationary distribution,
which is right for any smoothing.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from clustlm.arpa.trie import Trie
from clustlm.core import BOUNDARY

MOST_STEPS, SETTLED = 30, 2e-3
FITTING_STEPS = 4
_TRACE = 1e-9
"""The old estimate's weight in a refit, so that an unused n-gram keeps its probability."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """How often each n-gram and each history is used, as fractions of all generated tokens.

    Each list has one tensor for each order of a `Trie`.
    """

    uses: list[Tensor]
    """(E,): the fraction of tokens whose longest matching n-gram is this one."""
    exits: list[Tensor]
    """The fraction of tokens that back off from each history.

    This includes tokens that reached the history by backing off from a longer one.
    """
    stays: list[Tensor]
    """The fraction of tokens at which each history is the longest matching context."""

    @classmethod
    def of(cls, trie: Trie) -> "Traffic":
        """The stationary traffic, by power iteration."""
        stays = [torch.zeros_like(order.backoffs) for order in trie.orders]
        stays[min(1, len(stays) - 1)][:] = trie.orders[0].probs if len(stays) > 1 else 1
        for _ in range(MOST_STEPS):
            traffic = cls._flowing(trie, stays)
            # Keep a fifth of the old values, so that even a periodic chain converges.
            moved = [
                new.lerp_(old, 0.2) for new, old in zip(traffic._next(trie), stays, strict=True)
            ]
            change = sum(
                float((new - old).abs().sum()) for new, old in zip(moved, stays, strict=True)
            )
            if change < SETTLED:
                break
            stays = moved
        return traffic

    @classmethod
    def by_chain_rule(cls, trie: Trie) -> "Traffic":
        """Stolcke's estimate, P(h) = P(h1) P(h2 | h1) ..., with each order taken by itself."""
        stays, uses, exits = [trie.orders[0].probs.new_ones(1)], [], []
        for order in trie.orders:
            uses.append(stays[-1][order.prefix] * order.probs)
            exits.append(stays[-1] * (1 - order.by_history(order.probs)).clamp_(min=0))
            stays.append(uses[-1])
        return cls(uses, exits, stays[:-1])

    @classmethod
    def _flowing(cls, trie: Trie, stays: list[Tensor]) -> "Traffic":
        """Compute `uses` and `exits` from the distribution over histories, `stays`.

        From the longest histories down, each history passes its share of the tokens, times its
        back-off weight, to its suffix.
        """
        uses: list[Tensor] = []
        exits: list[Tensor] = []
        arriving, blocked = stays[-1], None
        for depth, order in reversed(list(enumerate(trie.orders))):
            open_to = arriving[order.prefix]
            open_to = open_to if blocked is None else open_to.sub_(blocked).clamp_(min=0)
            uses.insert(0, open_to.mul_(order.probs))
            exits.insert(0, arriving * (1 - order.by_history(order.probs)).clamp_(min=0))
            if depth:
                passed = arriving * order.backoffs
                # A word that a longer history lists cannot be reached by backing off from it.
                blocked = order.by_suffix(passed[order.prefix])
                arriving = stays[depth - 1] + trie.orders[depth - 1].by_suffix(passed)
        return cls(uses, exits, stays)

    def _next(self, trie: Trie) -> list[Tensor]:
        """`stays` one token later. The n-gram that was used is the new history."""
        if len(trie.orders) == 1:
            return [self.stays[0].clone()]
        stays, ended = [torch.zeros_like(self.stays[0])], torch.zeros_like(self.stays[0][0])
        for order, uses in zip(trie.orders, self.uses, strict=True):
            stays.append(uses * (order.words != BOUNDARY))
            ended += uses.sum() - stays[-1].sum()
        longest = stays.pop()
        stays[-1] += trie.orders[-1].by_suffix(longest)
        stays[1][BOUNDARY] += ended
        return stays

    def after_pruning(self, trie: Trie, kept: list[Tensor]) -> "Traffic":
        """The traffic of `trie.only(kept)`. A dropped n-gram's tokens move to its suffix."""
        uses, exits, stays = [*self.uses], [*self.exits], [*self.stays]
        for depth in reversed(range(1, len(trie.orders))):
            order, lost = trie.orders[depth], uses[depth] * ~kept[depth]
            uses[depth - 1] = uses[depth - 1] + order.by_suffix(lost)
            exits[depth] = exits[depth] + order.by_history(lost)
            is_history = kept[depth - 1] & bool(kept[depth].any())
            stays[depth - 1] = stays[depth - 1] + trie.orders[depth - 1].by_suffix(
                stays[depth] * ~is_history
            )
        histories = [kept[0][:1], *kept]
        left = [depth for depth, mask in enumerate(kept) if mask.any()]
        return Traffic(
            [uses[depth][kept[depth]] for depth in left],
            [exits[depth][histories[depth]] for depth in left],
            [stays[depth][histories[depth]] for depth in left],
        )

    def fitted(self, trie: Trie) -> Trie:
        """The trie with the maximum-likelihood probabilities for this traffic.

        A token that backs off from a history cannot be a word that this history lists. So an
        n-gram's probability is its uses divided by the tokens that could have used it. That divisor
        itself depends on the probabilities, so they are found by minorise-maximise iterations. Each
        order is fitted independently.
        """
        orders = []
        for depth, order in enumerate(trie.orders):
            probs, trace = order.probs, _TRACE * order.by_history(self.uses[depth]) + 1e-60
            wins = self.uses[depth] + trace[order.prefix] * probs
            exits = self.exits[depth] + trace * (1 - order.by_history(probs)).clamp_(min=0)
            for _ in range(FITTING_STEPS if depth + 1 < len(trie.orders) else 1):
                tries, barred = self.stays[depth], torch.zeros_like(probs)
                if depth + 1 < len(trie.orders):
                    above = trie.orders[depth + 1]
                    room = (1 - above.by_history(probs[above.suffix])).clamp_(min=1e-12)
                    passed = self.exits[depth + 1] / room
                    tries = tries + order.by_suffix(passed)
                    barred = above.by_suffix(passed[above.prefix])
                probs = wins / ((tries[order.prefix] - barred).clamp_(min=0) + trace[order.prefix])
                probs /= (order.by_history(probs) + exits / (tries + trace))[order.prefix]
            orders.append(replace(order, probs=probs))
        return Trie(tuple(orders)).normalised()
