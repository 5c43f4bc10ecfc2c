"""The values of `export`. Each function takes the `path` to write, and what it writes there."""

from typing import Annotated

from clustlm.methods.keys import File, Keys, Positive, Rule, Size
from clustlm.methods.models import MAX_ORDER, Order
from clustlm.methods.table import option


class Export(Keys):
    """An export with nothing to set."""

    group = "export"


@option(
    "arpa",
    "arpa.writer.write_arpa",
    files=("lm.arpa", "lm.classes"),
    suffixes=(".arpa",),
    static=True,
)
class Arpa(Export):
    """One back-off model; see docs/arpa.md."""

    max_ngrams: Positive | None = None
    """The most n-grams in the file. By default a word model keeps all of its own, and any other
    model gets 1.5 times as many as its largest component has."""
    prune: Annotated[float, Rule(at_least=0, below=1)] | None = None
    """Drop each n-gram whose removal would raise the perplexity by less than this fraction, such as
    1e-7."""
    order: Order | None = None
    """The longest n-gram in the file. By default a word model, or a mixture of them, keeps its
    order. Any other model is compiled at its own order, but at most 5, and at least 3 if its
    history has no limit."""
    classic: bool = False
    """Prune as Stolcke (1998) does, which suits Kneser-Ney models badly."""
    classes: bool = False
    """Keep a model's slots as words of the file, and list their phrases beside it in SRILM's file
    of classes."""


@option("pack", "packing.writer.write_pack", files=("lm.pack",), suffixes=(".pack",), static=True)
class Pack(Export):
    """One compact file, which every command and adapter opens; see docs/compact.md."""

    size: Size | None = None
    """The most bytes in the file, such as `3MB`. The model is pruned to fit. By default nothing is
    pruned."""


PACKABLE = ("word", "class", "class_word", "class_word_pos", "soft_class_word", "mixture", "file")
"""The options of `lm` that can give a model which `export=pack` takes."""


def cannot_pack(model: str, is_adaptive: bool = False) -> str:
    """The message for a model that a compact file cannot hold."""
    remedy = "Compile it with `clustlm arpa`, and pack that file"
    return (
        f"{model} cannot be packed: a compact file holds only word and class n-grams, and their "
        f"mixtures. {'Train it without adaptation or caches' if is_adaptive else remedy}."
    )


@option(
    "sphinx",
    "arpa.sphinx.write_sphinx",
    files=("lm.lmctl", "lm.sphinx.arpa", "lm.probdef", "lm.dict", "lm.missing"),
    suffixes=(".lmctl",),
    static=True,
)
class Sphinx(Export):
    """PocketSphinx's class model; see docs/new-words.md."""

    dictionary: File | None = None
    """A pronouncing dictionary. With it, one for the model's words and phrases is written too,
    and a list of the words that it lacks."""


@option(
    "counts",
    "formats.counts.write_counts",
    files=("counts.tsv",),
    suffixes=(".counts", "counts.tsv"),
)
class CountsFile(Export):
    """The training text's n-gram counts."""

    order: Annotated[int, Rule(at_least=2, at_most=MAX_ORDER)] = 2
    """The longest n-gram. Clustering needs 2, and a model its own order."""


for _name, _function, _files, _suffixes in (
    ("srilm", "classes.export_srilm", ("classes.srilm",), ()),
    ("mkcls", "classes.write_mkcls", ("classes.mkcls", "classes.mkcls.cats"), (".vcb.classes",)),
    ("clustercat", "classes.write_clustercat", ("classes.clustercat",), ()),
    ("paths", "classes.export_paths", ("classes.paths",), ("paths",)),
    ("tsv", "classes.write_tsv", ("classes.tsv",), ()),
    ("bin", "saved.write_model", ("lm.bin",), (".binary",)),
    ("scores", "scores.write_scores", ("scores.tsv",), ("scores.tsv",)),
):
    option(_name, f"formats.{_function}", files=_files, suffixes=(f".{_name}", *_suffixes))(Export)
