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


_start = partial(Rule, path=True, objects=("Partition", "dict"), stands_for=_start_step)


@option("none", None)
class Clusterer(Keys):
    """No classes."""

    group = "clusterer"
    against_collapse = "Raise clusterer.num_classes, or use clusterer=morphological"


class Exchanging(Clusterer):
    """The keys shared by the clusterers that use the exchange algorithm."""

    start: Annotated[str, _start(choices=(*STARTS, "tags"))] = "frequent"
    """The initial classes. `one`: all words together. `frequent`: a class for each of the commonest
    words, and one for the rest. `spelling`: capitalised words, numbers and the rest. Or `random`,
    `tags`, or a file of classes, whose numbers are kept. Python may give classes or a dict."""
    min_count: Positive = 1
    """Words seen less often than this stay in their initial class."""
    anneal_sweeps: Natural = 48
    """The number of annealing sweeps before the greedy ones. More take longer and give better
    classes."""
    tolerance: Annotated[float, Rule(at_least=0, below=1)] = 0.001
    """Stop when a greedy sweep lowers the perplexity by less than this share; 0 runs to an exact
    local optimum."""
    max_sweeps: Positive | None = None
    """The most greedy sweeps."""
    engine: Literal["auto", "torch", "fused", "triton"] = "auto"
    """`auto` is `fused` on a CPU. On CUDA it is `triton` if that passes its self-test, and else
    `torch`."""


@option("exchange", "clustering.exchange.words.exchange", is_default=True)
class Exchange(Exchanging):
    """Kneser and Ney (1993), maximum likelihood, annealed."""

    num_classes: Positive = 350
    """M: the number of classes, not counting that of the sentence boundary."""
    criterion: Annotated[dict, Rule(objects=("Criterion",))] | None = None
    """Your own criterion, in place of maximum likelihood: an instance of a subclass of `Criterion`,
    or a `_target_` that makes one."""


_Weight = Annotated[float | str, Rule(at_least=0, at_most=100, choices=("auto",))]


@option("morphological", "clustering.exchange.words.morphological")
class Morphological(Exchange):
    """`exchange` with a prior from spelling (Clark 2003), which gives rare words better classes."""

    prior: _Weight = "auto"
    """The weight of the prior over word types. `auto` needs no held-out text: it rises from 1 at
    35 classes to 2.5 at 1,000."""
    start: str = "spelling"


@option("leaving_one_out", "clustering.exchange.words.leaving_one_out")
class LeaveOneOut(Exchanging):
    """Kneser and Ney (1993), leaving-one-out, which finds the number of classes itself."""

    against_collapse = "Lower clusterer.min_count to 2, or use clusterer=morphological"
    num_classes: Positive | None = None
    """An upper limit on the number of classes that it finds."""
    discount: Share = 0.75
    """The absolute discount, b in Eq. 10."""
    prior: _Weight = 0.0
    """The weight of the prior of `morphological`; `auto` is 1. It helps with `min_count=2`."""
    start: str = "one"
    min_count: int = 5
    anneal_sweeps: int = 0
    tolerance: float = 0.0001

    def __post_init__(self) -> None:
        if self.num_classes is None and self.start in ("frequent", "random"):
            raise _needs_number(self.start)


@option("semantic", "clustering.semantic.semantic_classes")
class Semantic(Exchanging):
    """Kneser and Peters (1997), Eq. 2: words that occur in the same documents."""

    num_classes: Positive = 100
    """M: the number of classes, not counting that of the sentence boundary."""
    piece_length: Positive | None = None
    """For clustering, cut longer training documents into pieces of about this many words."""
    start: str = "random"
    anneal_sweeps: int = 16


@option("metropolis", "clustering.metropolis.search.metropolis")
class Metropolis(Clusterer):
    """Smaïli et al. (1999): simulated annealing, with the parameters of its Section 5."""

    num_classes: Positive | None = 200
    """M: the number of classes. `null` keeps as many as the tags or the file in `start` have."""
    start: Annotated[str, _start(choices=("random", "frequent", "tags", "hardened"))] = "random"
    """The initial classes. `frequent`: a class for each of the commonest words, and one for the
    rest. `tags`: each word's commonest tag. `hardened`: its tag of lowest perplexity. Or `random`,
    or a file of classes."""
    min_count: Positive = 1
    """Words seen less often than this stay in their initial class."""
    temperature: Annotated[float, Rule(above=0, below=math.inf)] | None = None
    """T0: the initial temperature, in units of perplexity. The paper's is 0.3. `null` calibrates it
    to `start_rate`."""
    start_rate: Share = 0.8
    """The share of the first uphill moves that a calibrated T0 accepts."""
    equilibrium: Literal["count", "rate"] = "count"
    """When to lower the temperature. `count`: after all its `proposals`. `rate`: as soon as few are
    accepted."""
    proposals: Positive = 100
    """The most proposals at each temperature, for every word that may move."""
    equilibrium_rate: Share = 0.1
    """With `equilibrium=rate`, lower the temperature once less than this share of the proposals is
    accepted."""
    cooling: Share = 0.85
    """The factor by which the temperature is multiplied at each step."""
    stop_rate: Share = 0.01
    """Stop after a temperature at which less than this share of the proposals is accepted."""
    greedy_end: bool = True
    """End with greedy exchange sweeps, because the paper's annealing stops while some moves would
    still lower the perplexity."""
    batch_size: Positive | None = None
    """How many proposals are drawn at once. The default depends on the engine."""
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
    """M: the number of classes, which are the leaves of the tree."""
    leaves: Literal["window", "exchange"] = "window"
    """Where the M classes come from: Brown's `window`, or the faster and better `exchange`."""
    anneal_sweeps: Natural = 12
    """The number of annealing sweeps with `leaves=exchange`. More take longer and give better
    classes."""


@option("similarity", "clustering.merging.similarity.similarity_classes")
class Similarity(Clusterer):
    """Yuan: merges the words whose mutual information with their neighbours is most alike."""

    against_collapse = "Set clusterer.min_pair_count=1, or lower clusterer.max_words"
    num_classes: Positive = 350
    """Merging stops at this many classes."""
    threshold: Annotated[float, Rule(at_least=0, at_most=1)] | None = None
    """Merging stops earlier if no two classes are this similar. With `num_classes=1`, the threshold
    alone decides."""
    max_words: Positive | None = None
    """How many of the commonest words are merged. Each other word then joins its most similar
    class. By default 1.4 times `num_classes`, and at least 500."""
    side: Literal["left", "right", "both"] = "both"
    """Which neighbours are compared."""
    context_words: Positive | None = None
    """Only so many of the commonest words count as neighbours; by default all do."""
    min_pair_count: Positive = 2
    """Word pairs seen less often than this are ignored, because their mutual information is mostly
    chance. The paper uses all pairs."""


class TopDown(Clusterer):
    """The keys shared by the clusterers that grow a tree by LBG."""

    against_collapse = "Raise clusterer.levels, or lower clusterer.min_words"
    children: Annotated[int, Rule(at_least=2, at_most=256)] = 6
    """C: the most children of a node."""
    levels: Annotated[int, Rule(at_least=0, at_most=32)] = 3
    """L: the levels of classes below the root, or below the tags."""
    min_words: Positive = 3
    """K: the fewest words in a cluster. A node that has a smaller cluster is split into one cluster
    fewer."""
    distance: Annotated[int, Rule(at_least=1, at_most=16)] = 1
    """d: how many words to each side count as a word's context."""
    smoothed: bool = False
    """Smooth the words' context distributions, as Kneser-Ney does."""
    floor: Share = 0.1
    """Each centroid is smoothed with its parent node's distribution, which gets this weight."""


@option("lbg", "clustering.lbg.trees.lbg")
class Lbg(TopDown):
    """Wang and Vergyri (2006): the Z model, or with tag contexts Model I."""

    context: Literal["words", "fine_tags", "coarse_tags"] = "words"
    """`words` gives the Z model, and tags give Model I."""
    threshold: Amount = 0.0
    """LBG stops iterating in a node once its total distortion (the paper's GDI) is this low."""


@option("pos_trees", "clustering.lbg.trees.pos_trees")
class PosTrees(TopDown):
    """Wang and Vergyri (2006), Model II: a tree for each tag."""

    granularity: Literal["coarse", "fine"] = "coarse"
    """Whether the coarse or the fine tags are the roots of the trees."""
    membership: Literal["hard", "soft"] = "hard"
    """`hard`: a word is only in the tree of its commonest tag. `soft`: it is in the tree of each of
    its tags, with a weight."""
    threshold: Amount = 0.001
    """r: LBG stops iterating in a node once its total distortion (GDI) is at most r times the count
    of its tag."""


@option("tags", "clustering.tags.tag_classes")
class Tags(Clusterer):
    """The tags as classes."""

    against_collapse = "Check that the tags or classes are for this text and its language"
    harden: bool = False
    """Where a word with several classes must have just one, take the one that gives the lowest
    perplexity, not the commonest."""


@option("lexicon", "clustering.lexicon.lexicon_classes")
class Lexicon(Tags):
    """Manual classes from a file, in which a word may have several."""

    path: File
    """Lines of `word class [weight] class [weight] ...`."""
    harden: bool = True


@option("file", "opening.read_classes")
class ClassFile(Clusterer):
    """Classes from a file, ours or another tool's."""

    against_collapse = "Check that clusterer.path was made from a text like this one"
    path: File
    """A run's folder, or a file of ours, mkcls, ClusterCat, Brown or SRILM."""
