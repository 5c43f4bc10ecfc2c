"""The options of `evaluation`."""

import math
from dataclasses import field
from typing import Annotated, Any, Literal

from clustlm.core.errors import ClustlmError
from clustlm.methods.keys import Amount, File, Files, Keys, Positive, Rule
from clustlm.methods.models import is_model
from clustlm.methods.table import option


@option("none", None)
class Evaluation(Keys):
    """No evaluation."""

    group = "evaluation"


@option("perplexity", "evaluation.perplexity.evaluate_perplexity", optional=True)
class Perplexity(Evaluation):
    """The perplexity of the model and of its parts."""


@option("shannon", "evaluation.shannon.evaluate_shannon")
class Shannon(Evaluation):
    """Smaïli et al. (1999), Table 1: the Shannon game."""

    sentences: Positive = 10000
    """How many truncated sentences to draw."""
    candidates: Positive = 5000
    """How many of the likeliest words are bet on singly. The other words share the remaining
    probability evenly."""


class Scoring(Evaluation):
    """The keys of the evaluations that count errors in transcripts."""

    fold_case: Literal["ascii", "unicode", "none"] = "ascii"
    """Which letters are compared without regard to case. sclite does `ascii`."""
    unit: Literal["words", "characters"] = "words"
    """What the error rate counts. In Chinese, Japanese or Thai, an English word counts as one."""
    normalize: bool = False
    """Case and punctuation do not count."""


@option("nbest", "evaluation.recognition.evaluate.evaluate_nbest")
class Rescoring(Scoring):
    """Rescore a recogniser's N-best lists; see docs/rescoring.md."""

    test: Annotated[Any, Rule(choices=("example",), path=True)]
    """The lists to rescore: a file, folder or glob, as JSON or in the form of SRILM, Kaldi,
    ESPnet or Moses. `[a,b]` gives several recognisers' lists, for ROVER."""
    dev: Annotated[Any, Rule(choices=("example",), path=True)] = None
    """The lists to tune the weights on."""
    test_references: Files = None
    """The reference transcripts, as trn, STM, CTM or Kaldi's `text`, if the test lists do not hold
    them."""
    dev_references: Files = None
    """The reference transcripts of the dev lists, in the same formats."""
    models: dict[str, Any] = field(default_factory=dict)
    """More models by name, each with its own weight: `+lm@evaluation.models.NAME=OPTION`. A
    `_target_` of your own may return a function from a list of strings to their ln P."""
    columns: list[str] = field(default_factory=list)
    """More scores from each hypothesis's record in JSON lists, such as `[gpt2]`. Each gets its own
    weight."""
    baseline: Any = None
    """A model to compare the others with, which also votes in ROVER:
    `+lm@evaluation.baseline=word`."""
    lm_weight: Amount | None = None
    """A fixed weight for the models, in place of tuning."""
    word_penalty: float = 0.0
    """What each word adds to the score, with a fixed `lm_weight`."""
    first_pass_lm: Amount = 0.0
    """The weight of the lists' own LM score, with a fixed `lm_weight`."""
    noise_words: Annotated[str, Rule(choices=("brackets",), path=True)] | None = None
    """Words to drop from hypotheses and references: a file of them, or `brackets` for every word in
    brackets, such as `[laugh]` and `<noise>`."""
    costs: bool | None = None
    """Whether lower scores are better; by default only in Kaldi's tables."""
    write: Literal["jsonl", "srilm", "kaldi"] | None = None
    """The format of the rescored lists; by default that of the given ones."""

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
        for name in sorted(self.models.keys() & {*self.columns}):
            raise ClustlmError(
                f"{name} is in both evaluation.models and evaluation.columns. Rename the model."
            )
        models = {f"models.{name}": model for name, model in self.models.items()}
        for key, model in {**models, "baseline": self.baseline}.items():
            if model is not None and not (is_model(model) or callable(model)):
                raise ClustlmError(
                    f"evaluation.{key} is not a model. Write +lm@evaluation.{key}=file "
                    f"evaluation.{key}.path=PATH, or another option of lm."
                )


@option("ctc", "evaluation.recognition.first_pass.evaluate_ctc")
class FirstPass(Scoring):
    """Decode a CTC recogniser's output with the model. It needs the extra `decoder`."""

    test: Files
    """The log-probabilities, (frames, labels) for each utterance: an .npz file with the ids as
    its keys, or .npy files named by id."""
    labels: File
    """The recogniser's labels, as its toolkit lists them: a vocab.json or tokens.txt, say."""
    test_references: Files = None
    """The reference transcripts, as trn or Kaldi's `text`. Without them the output is decoded, but
    no WER is reported."""
    dev: Files = None
    """More log-probabilities, to tune `lm_weight` and `word_penalty` on."""
    dev_references: Files = None
    """The reference transcripts of `dev`."""
    lm_weight: Annotated[float, Rule(at_least=0, below=math.inf)] = 0.5
    """The weight of the model's natural log probability. With `dev`, tuning starts from it."""
    word_penalty: Annotated[float, Rule(above=-math.inf, below=math.inf)] = 1.0
    """What each word adds to the score. With `dev`, tuning starts from it."""
    unknown_penalty: Amount = 2.0
    """An extra penalty on each word that the model lacks. A large value closes the vocabulary."""
    decoder: Literal["auto", "flashlight", "pyctcdecode"] = "auto"
    """The library that searches. `auto` is flashlight if that is installed."""
    beam: Positive = 100
    """The most hypotheses to keep at each frame."""
    beam_threshold: Amount = 25.0
    """Drop a hypothesis whose score is this far below the best."""
    blank: str | None = None
    """The blank label. By default its name and the frames tell which it is."""
    language: str | None = None
    """The language, such as `eng`, to take from a vocab.json that has several, as MMS's does."""
    model_of: Literal["auto", "words", "labels"] = "auto"
    """Whether the model's own words are words, or the recogniser's letters or pieces. `auto` tells
    from its vocabulary, and the report says which it took."""
    separator: str | None = None
    """The label between words, if it is not `|`, `<space>`, `▁` or a space. `''` says that words
    may end anywhere."""
    noise_words: Annotated[str, Rule(choices=("brackets",), path=True)] | None = None
    """Words to drop from the references: a file of them, or `brackets` for any like `[laugh]`."""

    def __post_init__(self) -> None:
        if self.dev and not self.dev_references:
            raise ClustlmError("Tuning needs what was said. Set evaluation.dev_references=FILE.")
