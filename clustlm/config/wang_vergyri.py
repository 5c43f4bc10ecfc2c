"""The keys of the class trees and models of Wang and Vergyri (2006)."""

from dataclasses import dataclass

from clustlm.config.kneser_ney import NGram
from clustlm.config.schema import schema, setting


@dataclass
class TopDown:
    """Every tree grown by LBG."""

    children: int = setting("C: the most children of a node.", at_least=2, at_most=256)
    levels: int = setting(
        "L: the levels of classes below the root, or below the tags.", at_least=0, at_most=32
    )
    min_words: int = setting("K: a node with a smaller cluster takes one fewer.", at_least=1)
    distance: int = setting("d: contexts reach this far to each side.", at_least=1, at_most=16)
    smoothed: bool = setting("Smooth the words' context distributions, as Kneser-Ney does.")
    floor: float = setting("The share of its parent in each centroid.", above=0, below=1)


@schema("clustlm.clustering.lbg.trees.lbg")
class Lbg(TopDown):
    """One tree: the Z model and Model I."""

    context: str = setting(
        "`words` gives the Z model, and tags give Model I.",
        choices=("words", "fine_tags", "coarse_tags"),
    )
    threshold: float = setting("LBG stops in a node whose GDI is this low.", at_least=0)


@schema("clustlm.clustering.lbg.trees.pos_trees")
class PosTrees(TopDown):
    """A tree for each tag: Model II."""

    granularity: str = setting("Which tags.", choices=("coarse", "fine"))
    membership: str = setting(
        "`hard`: a word is under its commonest tag. `soft`: under each, with a weight.",
        choices=("hard", "soft"),
    )
    threshold: float = setting(
        "r: LBG stops in a node whose GDI is r times the count of its tag.", at_least=0
    )


@dataclass
class Tuned(NGram):
    """An n-gram with a long back-off chain."""

    tune: bool = setting("Tune each level's discounts on the held-out text.")


@schema("clustlm.lm.hierarchical.hierarchical_model")
class Hierarchical(Tuned):
    """Back-off through a tree of classes."""

    form: str = setting(
        "`interpolated` also mixes the levels of the most distant word, with EM weights.",
        choices=("backoff", "interpolated"),
    )
    levels: int = setting("The most levels of the tree to use; 0 is the word model.", at_least=0)


@schema("clustlm.lm.factored.factored_model")
class Factored(Tuned):
    """Back-off over factors."""

    paths: list[str] | None = setting(
        "Parallel back-off paths, each its factors in the order of dropping, such as "
        "`word2 tag2 word1 tag1`. By default, paths of `order` over the factors that there are."
    )
