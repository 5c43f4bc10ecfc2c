"""The options of `clusterer`."""

import math
from functools import partial
from typing import Annotated, Any, Literal

from clustlm.core.errors import ClustlmError
from clustlm.methods.build import choose
from clustlm.methods.keys import Amount, File, Keys, Natural, Positive, Rule, Share
from clustlm.methods.table import option

STARTS = ("one", "frequent", "spelling", "random")


def _start_step(start: str) -> Any:
    """A start that is not one of the built-in `STARTS` is another clusterer's result."""
    if start in ("tags", "hardened"):
        return choose("clusterer", "tags", {"harden": start == "hardened"})
    return start if start in STARTS else choose("clusterer", "file", {"path": start})


_start = partial(Rule, path=True, objects=("Partition",), stands_for=_start_step)


@option("none", None)
class Clusterer(Keys):
    """No classes."""

    group = "clusterer"


class Search(Clusterer):
    """Every clusterer on the exchange engine."""

    start: Annotated[str, _start(choices=(*STARTS, "tags"))] = "frequent"
    """The first classes: one for all, the commonest words alone, three by spelling, random, the
    tags, or a file of classes."""
    min_count: Positive = 1
    """Rarer words stay in their first class."""
    anneal_sweeps: Natural = 48
    """Noisy sweeps before the greedy ones: more are slower and better."""
    tolerance: Annotated[float, Rule(at_least=0, below=1)] = 0.001
    """Stop when a greedy sweep lowers the perplexity by less than this share; 0 runs to an exact
    local optimum."""
    max_sweeps: Positive | None = None
    """The most greedy sweeps."""
    engine: Literal["auto", "torch", "fused", "triton"] = "auto"
    """`auto` is `fused` on a CPU. On CUDA it is `triton` if that passes its self-test, and else
    `torch`."""


@option("exchange", "clustering.exchange.words.exchange")
class Exchange(Search):
    """Kneser and Ney (1993), maximum likelihood, annealed."""

    num_classes: Positive = 350
    """M, without the sentence boundary's class."""
    criterion: Annotated[dict, Rule(objects=("Criterion",))] | None = None
    """A `_target_` of your own in place of maximum likelihood."""


@option("leaving_one_out", "clustering.exchange.words.leaving_one_out")
class LeaveOneOut(Search):
    """Kneser and Ney (1993), leaving-one-out, which finds the number of classes itself."""

    num_classes: Positive | None = None
    """An upper limit on the number that it finds."""
    discount: Share = 0.75
    """b in Eq. 10."""
    start: str = "one"
    min_count: int = 5
    anneal_sweeps: int = 0
    tolerance: float = 0.0001

    def __post_init__(self) -> None:
        if self.num_classes is None and self.start in ("frequent", "random"):
            raise _needs_number(self.start)


@option("semantic", "clustering.semantic.semantic_classes")
class Semantic(Search):
    """Kneser and Peters (1997), Eq. 2: words that occur in the same documents."""

    num_classes: Positive = 100
    """M, without the sentence boundary's class."""
    piece_length: Positive | None = None
    """Cluster with longer training documents cut into pieces of about this many words."""
    start: str = "random"
    anneal_sweeps: int = 16


@option("metropolis", "clustering.metropolis.search.metropolis")
class Metropolis(Clusterer):
    """Smaïli et al. (1999): simulated annealing, with the parameters of its Section 5."""

    num_classes: Positive | None = 200
    """M; `null` keeps the number of the given first classes."""
    start: Annotated[str, _start(choices=("random", "frequent", "tags", "hardened"))] = "random"
    """The first classes: random, the commonest words alone, each word's commonest tag, its tag of
    lowest perplexity, or a file of classes."""
    min_count: Positive = 1
    """Rarer words stay in their first class."""
    temperature: Annotated[float, Rule(above=0, below=math.inf)] | None = None
    """T0, in units of perplexity; the paper's is 0.3. `null` calibrates it."""
    start_rate: Share = 0.8
    """The share of the first uphill moves that a calibrated T0 accepts."""
    equilibrium: Literal["count", "rate"] = "count"
    """When a temperature ends: after all its proposals, or once few are accepted."""
    proposals: Positive = 100
    """The most proposals at each temperature, for every word that may move."""
    equilibrium_rate: Share = 0.1
    """Under `rate`, a temperature ends when a smaller share is accepted."""
    cooling: Share = 0.85
    """Each temperature is this share of the last."""
    stop_rate: Share = 0.01
    """Stop after a temperature that accepts a smaller share."""
    greedy_end: bool = True
    """End with greedy sweeps of exchange, for the paper's walk stops while moves still pay."""
    batch_size: Positive | None = None
    """Proposals drawn at once; by default to suit the engine."""
    engine: Literal["auto", "torch", "fused"] = "auto"
    """`fused` takes a batch's proposals in turn, `torch` all at once. `auto` is `fused` on a
    CPU."""

    def __post_init__(self) -> None:
        if self.num_classes is None and self.start in STARTS:
            raise _needs_number(self.start)


def _needs_number(start: str) -> ClustlmError:
    return ClustlmError(f"clusterer.start={start} needs a number. Set clusterer.num_classes.")


@option("brown", "clustering.merging.brown.brown")
class Brown(Clusterer):
    """Brown et al. (1992): greedy merging, with a bit string for each class."""

    num_classes: Positive = 350
    """M, the leaves of the tree."""
    leaves: Literal["window", "exchange"] = "window"
    """Where the M classes come from: Brown's `window`, or the faster and better `exchange`."""
    anneal_sweeps: Natural = 12
    """With `leaves=exchange`, its noisy sweeps: more are slower and better."""


@option("similarity", "clustering.merging.similarity.similarity_classes")
class Similarity(Clusterer):
    """Yuan: merges the words whose mutual information with their neighbours is most alike."""

    num_classes: Positive = 350
    """Merging stops at this many classes."""
    threshold: Annotated[float, Rule(at_least=0, at_most=1)] | None = None
    """It stops earlier if no two classes are this similar. With `num_classes=1`, the threshold
    alone decides."""
    max_words: Positive | None = None
    """The commonest words, which are merged; each other word then joins its most similar class. By
    default 1.4 times `num_classes`, and at least 500."""
    side: Literal["left", "right", "both"] = "both"
    """Which neighbours are compared."""
    context_words: Positive | None = None
    """Only so many of the commonest words count as neighbours; by default all do."""
    min_pair_count: Positive = 2
    """Pairs of words seen less often are ignored, for their mutual information is mostly chance.
    The paper takes all."""


class TopDown(Clusterer):
    """Every tree grown by LBG."""

    children: Annotated[int, Rule(at_least=2, at_most=256)] = 6
    """C: the most children of a node."""
    levels: Annotated[int, Rule(at_least=0, at_most=32)] = 3
    """L: the levels of classes below the root, or below the tags."""
    min_words: Positive = 3
    """K: a node with a smaller cluster takes one fewer."""
    distance: Annotated[int, Rule(at_least=1, at_most=16)] = 1
    """d: contexts reach this far to each side."""
    smoothed: bool = False
    """Smooth the words' context distributions, as Kneser-Ney does."""
    floor: Share = 0.1
    """The share of its parent in each centroid."""


@option("lbg", "clustering.lbg.trees.lbg")
class Lbg(TopDown):
    """Wang and Vergyri (2006): the Z model, or with tag contexts Model I."""

    context: Literal["words", "fine_tags", "coarse_tags"] = "words"
    """`words` gives the Z model, and tags give Model I."""
    threshold: Amount = 0.0
    """LBG stops in a node whose GDI is this low."""


@option("pos_trees", "clustering.lbg.trees.pos_trees")
class PosTrees(TopDown):
    """Wang and Vergyri (2006), Model II: a tree for each tag."""

    granularity: Literal["coarse", "fine"] = "coarse"
    """Which tags."""
    membership: Literal["hard", "soft"] = "hard"
    """`hard`: a word is under its commonest tag. `soft`: under each, with a weight."""
    threshold: Amount = 0.001
    """r: LBG stops in a node whose GDI is r times the count of its tag."""


@option("tags", "clustering.tags.tag_classes")
class Tags(Clusterer):
    """The tags as classes."""

    harden: bool = False
    """Where a word needs one class, take the one of lowest perplexity, not the commonest."""


@option("lexicon", "formats.lexicon.lexicon_classes")
class Lexicon(Tags):
    """Manual classes, several a word, from a file."""

    path: File
    """Lines of `word class [weight] class [weight] ...`."""
    harden: bool = True


@option("file", "formats.classes.read_classes")
class ClassFile(Clusterer):
    """Classes from a file, ours or another tool's."""

    path: File
    """A run's folder, or a file of ours, mkcls, ClusterCat, Brown or SRILM."""
