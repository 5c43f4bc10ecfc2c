"""Following a clusterer while it runs."""

from dataclasses import replace

from clustlm.core import Partition, Progress, Step
from clustlm.data.dataset import sample
from clustlm.data.forms import Text
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.ngram import class_bigram
from clustlm.pipeline.checkpoints import Checkpoints

WATCHED_TOKENS = 120_000
"""About how much of the held-out text is scored after each step."""


class ClusteringWatch:
    """A `Progress` that saves checkpoints, and adds the held-out perplexity to each step."""

    def __init__(self, text: Text, checkpoints: Checkpoints, show: Progress) -> None:
        self.bigrams, self.checkpoints, self.show = text.bigrams, checkpoints, show
        self.dev = text.dev and sample(text.dev, WATCHED_TOKENS)
        self.last: dict[str, float] = {}

    def __call__(self, step: Step) -> None:
        """Take one step of the clusterer."""
        self.checkpoints.record(step)
        if step.class_of is not None and step.stage == "clustering" and self.dev:
            classes = Partition.from_labels(self.bigrams.vocabulary, step.class_of)
            log_probs = class_bigram(self.bigrams, classes).log_probs(self.dev)
            self.last = {"held_out_perplexity": perplexity_of(log_probs, self.dev)}
            step = replace(step, values=step.values | self.last)
        self.show(step)
