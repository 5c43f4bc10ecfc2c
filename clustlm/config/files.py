"""The keys of the options that read classes and models from files, and that mix them."""

from typing import Any

from clustlm.config.schema import schema, setting
from clustlm.core.errors import ClustlmError


@schema("clustlm.formats.classes.read_classes")
class ClassFile:
    """Classes made earlier."""

    path: str = setting(
        "A run's folder, or a file of ours, mkcls, ClusterCat, Brown or SRILM.", path=True
    )


@schema("clustlm.formats.models.read_model")
class ModelFile:
    """A model made earlier."""

    path: str = setting("A run's folder, a saved model, or an ARPA file.", path=True)
    classes: str | None = setting("SRILM's classes, if the ARPA file is over classes.", path=True)


@schema("clustlm.lm.named_mixture.mixture_model")
class Mixture:
    """A linear mixture of any models."""

    components: Any = setting(
        "Options of `lm` by name. Add one with `+lm@lm.components.NAME=word`."
    )

    def __post_init__(self) -> None:
        parts = self.components.values() if isinstance(self.components, dict) else [None]
        steps = all(isinstance(part, dict) and "_target_" in part for part in parts)
        if not steps or not any(part["_target_"] for part in parts):  # type: ignore[index]
            raise ClustlmError(
                "lm.components must name one model or more. "
                "Add each like this: +lm@lm.components.NAME=word."
            )
