"""Any models, mixed under the names that the user gives them."""

import copy
from collections.abc import Mapping

from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.lm.mixture import Mixture, mix
from clustlm.lm.model import LanguageModel


def mixture_model(dev: Corpus, *, components: Mapping[str, LanguageModel | None]) -> Mixture:
    """The components in their order, with weights from EM on `dev`. A None is left out."""
    models = [renamed(model, name) for name, model in components.items() if model is not None]
    if not models:
        raise ClustlmError("A mixture needs at least one component. Give `components`.")
    return mix(models, dev)


def renamed(model: LanguageModel, name: str) -> LanguageModel:
    """The same model under another name. It need not be a dataclass."""
    twin = copy.copy(model)
    object.__setattr__(twin, "name", name)
    return twin
