"""The keys of the methods of Smaïli et al. (1999)."""

from clustlm.config.kneser_ney import NGram
from clustlm.config.schema import schema, setting


@schema("clustlm.clustering.metropolis.search.metropolis")
class Metropolis:
    """Simulated annealing, with the training perplexity as the energy."""

    num_classes: int | None = setting(
        "M; `null` keeps the number of the given first classes.", at_least=1
    )
    start: str = setting(
        "The first classes: random, the commonest words alone, each word's commonest tag, "
        "its tag of lowest perplexity, or a file of classes.",
        choices=("random", "frequent", "tags", "hardened"),
        path=True,
    )
    min_count: int = setting("Rarer words stay in their first class.", at_least=1)
    temperature: float | None = setting(
        "T0, in units of perplexity; the paper's is 0.3. `null` calibrates it.",
        above=0,
        below=float("inf"),
    )
    start_rate: float = setting(
        "The share of the first uphill moves that a calibrated T0 accepts.", above=0, below=1
    )
    equilibrium: str = setting(
        "When a temperature ends: after all its proposals, or once few are accepted.",
        choices=("count", "rate"),
    )
    proposals: int = setting(
        "The most proposals at each temperature, for every word that may move.", at_least=1
    )
    equilibrium_rate: float = setting(
        "Under `rate`, a temperature ends when a smaller share is accepted.", above=0, below=1
    )
    cooling: float = setting("Each temperature is this share of the last.", above=0, below=1)
    stop_rate: float = setting(
        "Stop after a temperature that accepts a smaller share.", above=0, below=1
    )
    batch_size: int | None = setting(
        "Proposals drawn at once; by default to suit the engine.", at_least=1
    )
    engine: str = setting(
        "`fused` takes a batch's proposals in turn, `torch` all at once. "
        "`auto` is `fused` on a CPU.",
        choices=("auto", "torch", "fused"),
    )


@schema("clustlm.clustering.tags.tag_classes")
class Tags:
    """Manual classes from the tags."""

    harden: bool = setting(
        "Where a word needs one class, take the one of lowest perplexity, not the commonest."
    )


@schema("clustlm.formats.lexicon.lexicon_classes")
class Lexicon(Tags):
    """Manual classes from a file."""

    path: str = setting("Lines of `word class [weight] class [weight] ...`.", path=True)


@schema("clustlm.lm.soft_class.soft_class_word_model")
class SoftClassWord(NGram):
    """The class n-gram over all classes of each word, mixed with the word n-gram."""


@schema("clustlm.lm.hmm.hmm_model")
class Hmm:
    """The class bigram, summed over all labellings."""

    smoothing: str = setting(
        "Of the transitions.",
        choices=("absolute", "kneser_ney", "modified_kneser_ney", "witten_bell"),
    )


@schema("clustlm.evaluation.shannon.evaluate_shannon")
class Shannon:
    """The Shannon game."""

    sentences: int = setting("How many truncated sentences to draw.", at_least=1)
    candidates: int = setting("How many of the best words get a bet of their own.", at_least=1)
