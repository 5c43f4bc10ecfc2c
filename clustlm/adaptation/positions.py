"""Perplexity and mixture weights against the position in the document."""

from collections.abc import Mapping

import torch
from torch import Tensor

from clustlm.adaptation.columns import column
from clustlm.adaptation.components import DOMAIN
from clustlm.adaptation.interpolation import AdaptiveMixture
from clustlm.core import Corpus, Findings, Plot, Progress, Step
from clustlm.core.sparse import sum_by
from clustlm.lm.model import LanguageModel

LEAST_TOKENS = 200
"""A range of positions with fewer tokens is too noisy to show.

If the first range has fewer than this itself, its size is the limit instead.
"""
_X_LABEL = "tokens of the held-out document so far"


def by_position(
    models: Mapping[str, LanguageModel], mixture: AdaptiveMixture, dev: Corpus, progress: Progress
) -> Findings:
    """Means over the positions 0 to 15, 16 to 31, 32 to 63, ..., each shown at its middle.

    The domain models' weights are shown as their sum and their maximum. Each document favours a
    different domain, which a mean for each domain would hide.
    """
    positions = dev.scored().nonzero()[:, 0]
    depths = positions - dev.document_offsets[dev.document_of()[positions]]
    ranges = (depths.clamp(min=8).double() + 0.5).log2().long() - 3
    sizes = torch.bincount(ranges, minlength=1)
    shown = (sizes >= sizes[0].clamp(1, LEAST_TOKENS)).nonzero()[:, 0]

    def means(values: Tensor) -> Tensor:
        return (sum_by(ranges, values, len(sizes)) / sizes)[shown]

    weights: dict[str, Tensor] = {}
    shares = mixture.shares(dev, positions)
    names = [model.name for model in mixture.components]
    for i, name in enumerate(names):
        if not i or not name.startswith(DOMAIN):
            weights["static" if mixture.components[i] is models["static"] else name] = shares[:, i]
    if domains := shares[:, len(weights) :].unbind(1):
        stacked = torch.stack(domains)
        weights |= {"all_domains": stacked.sum(0), "heaviest_domain": stacked.amax(0)}

    logs = {name: column(model, dev)[0][positions].log() for name, model in models.items()}
    curves = {
        "Perplexity": {name: means(row).neg().exp().tolist() for name, row in logs.items()},
        "Weight": {name: means(row).tolist() for name, row in weights.items()},
    }
    middles = tuple(12 << number if number else 8 for number in shown.tolist())
    plots = []
    for title, rows in curves.items():
        stage = f"{title.lower()}_by_position"
        for i, middle in enumerate(middles):
            progress(Step(middle, {name: y[i] for name, y in rows.items()}, middles[-1], stage))
        lines = {name.replace("_", " "): (middles, tuple(y)) for name, y in rows.items()}
        plots.append(Plot(f"{title} by position", _X_LABEL, title.lower(), lines, log_x=True))
    return Findings(plots=tuple(plots))
