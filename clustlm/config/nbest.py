"""The keys of N-best rescoring."""

import math
from typing import Any

from clustlm.config.schema import schema, setting
from clustlm.core.errors import ClustlmError


@schema("clustlm.pipeline.nbest.evaluate_nbest")
class NBest:
    """Rescoring, ROVER and word error rates."""

    test: Any = setting(
        "The lists to rescore: a file, folder or glob, as JSON Lines or in SRILM's or Kaldi's "
        "form. `[a,b]` gives several recognisers' lists, for ROVER.",
        choices=("example",),
        path=True,
    )
    dev: Any = setting("The lists to tune the weights on.", choices=("example",), path=True)
    test_references: Any = setting(
        "What was said, as trn or Kaldi's `text`, if the test lists do not hold it.", path=True
    )
    dev_references: Any = setting("The same for the dev lists.", path=True)
    models: dict[str, Any] = setting(
        "More models by name, each with its own weight: `+lm@evaluation.models.NAME=OPTION`."
    )
    baseline: Any = setting(
        "A model to set the others against, and to vote with: `+lm@evaluation.baseline=word`."
    )
    lm_weight: float | None = setting(
        "A fixed weight for the models, in place of tuning.", at_least=0
    )
    word_penalty: float = setting("What each word adds to the score, with a fixed `lm_weight`.")
    first_pass_lm: float = setting(
        "The weight of the lists' own LM score, with a fixed `lm_weight`.", at_least=0
    )
    fold_case: str = setting(
        "Which letters match their capitals in WER and ROVER; sclite folds `ascii`.",
        choices=("ascii", "unicode", "none"),
    )
    write: str | None = setting(
        "The format of the rescored lists; by default that of the given ones.",
        choices=("jsonl", "srilm", "kaldi"),
    )

    def __post_init__(self) -> None:
        dev, test = ([v] if isinstance(v, str) else v or [] for v in (self.dev, self.test))
        if not test or not all(isinstance(path, str) for path in [*dev, *test]):
            raise ClustlmError("evaluation.test must name N-best lists. Set evaluation.test=FILE.")
        if not math.isfinite((self.lm_weight or 0) + self.word_penalty + self.first_pass_lm):
            raise ClustlmError("The weights of evaluation must be finite numbers. Mend them.")
        if self.lm_weight is None and not dev:
            raise ClustlmError(
                "Rescoring needs weights. Give lists to tune them on with evaluation.dev=FILE, "
                "or fix them with evaluation.lm_weight=0.5."
            )
        for key in ("word_penalty", "first_pass_lm"):
            if self.lm_weight is None and getattr(self, key):
                raise ClustlmError(
                    f"evaluation.{key} is tuned unless evaluation.lm_weight is set. Set both."
                )
        if dev and len(dev) != len(test):
            raise ClustlmError(
                f"evaluation.dev has {len(dev)} set(s) of lists and evaluation.test {len(test)}. "
                "Give both for each recogniser; a folder or glob joins one recogniser's files."
            )
        if dev and ("example" in dev) != ("example" in test):
            raise ClustlmError(
                "Only one of evaluation.dev and evaluation.test is the example. Set both."
            )
        models = {f"models.{name}": model for name, model in self.models.items()}
        for key, model in {**models, "baseline": self.baseline}.items():
            if model is not None and not (isinstance(model, dict) and "_target_" in model):
                raise ClustlmError(
                    f"evaluation.{key} is not a model. Write +lm@evaluation.{key}=file "
                    f"evaluation.{key}.path=PATH, or another option of lm."
                )
