"""The options of `adaptation`. They share their keys, so that one sweep can cover them all."""

from typing import Annotated

from clustlm.methods.clusterers import Semantic
from clustlm.methods.keys import Files, Keys, Natural, Positive, Rule
from clustlm.methods.models import Order
from clustlm.methods.table import option

METHODS = ("cache", "ali", "mde", "combined")
_ADAPT = "adaptation.methods.adapt"


@option("none", None)
class Static(Keys):
    """A static model."""

    group = "adaptation"


@option("cache", _ADAPT)
class Adaptation(Static):
    """Kneser and Peters (1997), Table 3, row 2: a unigram and a bigram cache."""

    method: Annotated[str, Rule(choices=METHODS)] = "cache"
    """The method. Choosing the option sets it."""
    num_classes: Positive = Semantic.num_classes
    """The number of semantic classes; not used by `cache`."""
    num_domains: Positive = 10
    """The number of domains; not used by `cache`."""
    domain_order: Order = 3
    """n of the domain n-grams in `ali` and `combined`."""
    piece_length: Positive | None = None
    """For clustering, cut longer training documents into pieces of about this many words."""
    decay: Annotated[float, Rule(above=0, at_most=1)] | None = None
    """The factor by which the caches' counts are multiplied at each new token; by default tuned on
    held-out text."""
    window: Positive | None = None
    """The caches hold only this many of the last tokens."""
    exponent: Annotated[float, Rule(at_least=0, at_most=2)] | None = None
    """The exponent of the scaling factor α in `mde` and `combined`. It is 1 in the paper, and by
    default tuned on held-out text."""
    interval: Positive = 8
    """The mixture weights and α are re-estimated after this many tokens; 1 in the paper."""
    em_window: Positive | None = 400
    """The weights are estimated on this many of the last tokens. null is the whole document, as in
    the paper, at a cost that grows with the square of its length."""
    em_steps: Natural = 10
    """EM steps for each estimate; 0 keeps the held-out weights."""
    all_rows: bool = False
    """Also score the other rows of the paper's tables."""
    text: Files = None
    """Plain text to adapt to in place of the document so far, such as a first-pass transcript. If
    it has as many documents as the test text, each test document is adapted to its counterpart."""

    def why_adaptive(self) -> str | None:
        """Every adaptation makes the model adaptive, so the only remedy is to turn it off."""
        return "Use adaptation=none"


@option("ali", _ADAPT)
class Ali(Adaptation):
    """Kneser and Peters (1997), Table 3, row 4: caches, the semantic cache and domain n-grams."""

    method: str = "ali"


@option("mde", _ADAPT)
class Mde(Adaptation):
    """Kneser and Peters (1997), Table 4, row 4: Eq. 5, mixed with the bigram cache."""

    method: str = "mde"


@option("combined", _ADAPT)
class Combined(Adaptation):
    """Kneser and Peters (1997), Table 4, row 5: Eq. 5, the bigram cache and domain n-grams."""

    method: str = "combined"
