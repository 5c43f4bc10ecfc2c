"""D(w || o_c) of Section 2, from every word to every centroid of its own node of the tree."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from clustlm.clustering.lbg.profiles import WordContexts
from clustlm.core.memory import require_memory
from clustlm.core.sparse import dense_ids, sum_by

BYTES_PER_CELL_AND_CHILD = 8


class Distances:
    """R weighted rows in G nodes, each of which has C centroids.

    A centroid is stored only in the *cells* of its node: the columns that some row there uses. So
    all the nodes of a level take no more memory than C copies of the profiles.
    """

    def __init__(
        self, profiles: WordContexts, weights: Tensor, node_of: Tensor, children: int, floor: float
    ) -> None:
        self.profiles, self.weights, self.node_of = profiles, weights, node_of
        self.children, self.floor = children, floor
        self.num_nodes = int(node_of.max()) + 1
        self.smoothed = bool(profiles.backoffs.any())
        sides, width = profiles.base.shape
        self.row = torch.repeat_interleave(profiles.offsets.diff())
        cells, self.cell = dense_ids(node_of[self.row] * sides * width + profiles.columns)
        size = BYTES_PER_CELL_AND_CHILD * len(cells) * children
        what = f"The centroids of {self.num_nodes * children:,} clusters"
        require_memory(size, cells.device, what, "Lower clusterer.children or clusterer.distance")
        self.cell_node, self.cell_side = cells // (sides * width), cells // width
        self.cell_base = profiles.base.flatten()[cells % (sides * width), None]
        self.masses = profiles.probs * weights[self.row]
        self.parent = self._means(torch.zeros_like(node_of), 1)
        self.negative_entropy = self._negative_entropies()

    def to_centroids(self, child_of: Tensor) -> Tensor:
        """(R, C): each row's distance to the centroids of the clusters `child_of` (R,).

        A centroid is its cluster's mean, interpolated with its node's mean at weight `floor`.
        Otherwise a row with a context that no other cluster has would be infinitely far from them
        all, and could never move.
        """
        means = zip(self._means(child_of, self.children), self.parent, strict=True)
        cells, backoffs = (child.lerp_(parent, self.floor) for child, parent in means)
        profiles, logs = self.profiles, cells.log_()
        cross = embedding_bag(
            self.cell, logs, profiles.offsets[:-1], mode="sum", per_sample_weights=profiles.probs
        )
        if self.smoothed:
            # Σ_k base(k) ln o(k): outside the cells a centroid is its back-off times the base.
            log_backoffs = backoffs.log_()
            excess = (logs - log_backoffs[self.cell_side] - self.cell_base.log()) * self.cell_base
            sums = log_backoffs + sum_by(self.cell_side, excess, len(log_backoffs))
            sums = sums.view(self.num_nodes, -1, self.children) + self._base_term()[:, None]
            cross += (profiles.backoffs[:, :, None] * sums[self.node_of]).sum(1)
        return cross.neg_().add_(self.negative_entropy[:, None])

    def _means(self, child_of: Tensor, children: int) -> tuple[Tensor, Tensor]:
        """Each cluster's mean in the cells (cells, C), and its back-offs (G S, C)."""
        cluster, size = self.node_of * children + child_of, self.num_nodes * children
        totals = sum_by(cluster, self.weights, size).clamp_(min=1e-300).view(-1, children)
        slots = self.cell * children + child_of.index_select(0, self.row)
        cells = sum_by(slots, self.masses, len(self.cell_node) * children).view(-1, children)
        cells /= totals.index_select(0, self.cell_node)
        backoffs = sum_by(cluster, self.profiles.backoffs * self.weights[:, None], size)
        backoffs = (backoffs.view(self.num_nodes, children, -1) / totals[:, :, None]).mT
        backoffs = backoffs.reshape(-1, children)
        if self.smoothed:
            cells.addcmul_(backoffs[self.cell_side], self.cell_base)
        return cells, backoffs

    def _negative_entropies(self) -> Tensor:
        """Σ_k p(k) ln p(k) of each row, (R,)."""
        profiles = self.profiles
        side = profiles.columns // profiles.base.shape[1]
        spread = profiles.backoffs[self.row, side] * profiles.base.flatten()[profiles.columns]
        whole = profiles.probs + spread
        seen = sum_by(self.row, whole.xlogy(whole) - spread.xlogy(spread), len(self.weights))
        backoffs = profiles.backoffs
        return seen + (backoffs.xlogy(backoffs) + backoffs * self._base_term()).sum(1)

    def _base_term(self) -> Tensor:
        return self.profiles.base.xlogy(self.profiles.base).sum(1)
