"""`evaluation=ctc`: recognition with the model inside the beam search."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

from clustlm.core import ClustlmError, Corpus, Findings, Progress, Step, Table, Vocabulary, silent
from clustlm.core.errors import log
from clustlm.evaluation.perplexity import evaluate_perplexity
from clustlm.evaluation.recognition.label_models import LabelModel, is_over_labels, lexicon_of
from clustlm.evaluation.recognition.noise import noise_filter
from clustlm.evaluation.recognition.search import BeamSearch, choose_decoder
from clustlm.evaluation.recognition.significance import paired_bootstrap, wer_interval
from clustlm.evaluation.recognition.transcripts import Comparison, with_ids_of
from clustlm.evaluation.recognition.wer import WordErrors, word_errors
from clustlm.evaluation.recognition.written import as_written
from clustlm.formats.alphabet import Labels
from clustlm.formats.ctc import read_frames, read_labels
from clustlm.formats.trn import read_transcripts, trn_text
from clustlm.lm.model import LanguageModel
from clustlm.lm.new_words.phrases import unspelt
from clustlm.methods.build import method, precheck
from clustlm.methods.evaluations import FirstPass

Weights = tuple[float, float]
"""`lm_weight` and `word_penalty`."""
STRIDES = ((0.2, 0.0), (0.0, 1.0), (0.1, 0.0), (0.0, 0.5))
"""The steps of tuning, in order. Each is repeated, forwards or backwards, while the WER falls."""


def check_frames(keys: FirstPass, vocabulary: Vocabulary, encoding: str | None) -> None:
    """Refuse what cannot be decoded or scored, before any model is trained."""
    choose_decoder(keys.decoder)
    labels = _labels(keys)
    for frames, said in ((keys.test, keys.test_references), (keys.dev, keys.dev_references)):
        if frames:
            _references(said, _greedy(frames, labels), keys, encoding)
    if not (vocabulary.seen_phrases or is_over_labels(vocabulary, labels, keys.model_of)):
        lexicon_of(vocabulary, labels)


@precheck(check_frames)
@method()
def evaluate_ctc(
    model: LanguageModel,
    *,
    keys: FirstPass,
    test_text: Corpus | None = None,
    dev_text: Corpus | None = None,
    encoding: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    """Decode with `model`, and compare the WER with that of greedy decoding."""
    labels = _labels(keys)
    search = BeamSearch(model, labels, keys)
    source, found = search.model.source, _unspelt(search.model)
    weights, lexicon = (keys.lm_weight, keys.word_penalty), search.model.lexicon
    comparison = Comparison.of(keys)

    def decode(paths: Any, weights: Weights, total: int) -> dict[str, str]:
        texts = {}
        for name, frames in read_frames(paths, labels):
            texts[name] = search.decode(frames, *weights)
            progress(Step(len(texts), {}, total, "decoding"))
        return texts

    def errors(said: dict[str, str], texts: dict[str, str]) -> WordErrors:
        form = partial(as_written, source) if _are_written(said, source) else str
        return word_errors(said, {name: form(texts[name]) for name in said}, **comparison._asdict())

    if keys.dev:
        held_out = _references(keys.dev_references, _greedy(keys.dev, labels), keys, encoding)
        weights = tune(
            lambda at: errors(held_out, decode(keys.dev, at, len(held_out))).wer,
            weights,
            STRIDES if lexicon else STRIDES[::2],  # a model of labels has no words to count
        )
    greedy = _greedy(keys.test, labels)
    texts = decode(keys.test, weights, len(greedy))
    said = _references(keys.test_references, greedy, keys, encoding)

    penalty = f" and word penalty {weights[1]:g}" if lexicon else ""
    note = (
        f"CTC: {len(texts):,} utterance(s) in {search.decoder}, beam {keys.beam}, with the blank "
        f"{labels.names[labels.blank]!r}, and a model of {'words' if lexicon else 'labels'}. "
        f"LM weight {weights[0]:g}{penalty}, "
        f"{'tuned on evaluation.dev' if keys.dev else 'not tuned'}."
    )
    found += evaluate_perplexity(model, test_text, dev_text) if test_text else Findings()
    files = {"ctc/test.greedy.trn": trn_text(greedy), **_transcripts(texts, source)}
    metrics = {"lm_weight": weights[0], "word_penalty": weights[1]}
    found += Findings(metrics, notes=(note,), files=files)
    if not said:
        return found
    if len(said) < len(texts):
        found += Findings(notes=(f"{len(texts) - len(said):,} utterances have no reference.",))
    if lexicon:
        fold = labels.alphabet.fold if _are_written(said, source) else str
        words = [labels.fold(word) for text in said.values() for word in fold(text).split()]
        outside = sum(word not in lexicon for word in words)
        note = f"{outside:,} of the {len(words):,} reference words are outside the lexicon."
        found += Findings({"outside_lexicon": outside}, notes=(note,))
    return found + _compare(errors(said, greedy), errors(said, texts), model.name, comparison, seed)


def tune(
    wer_at: Callable[[Weights], float], start: Weights, strides: Iterable[Weights] = STRIDES
) -> Weights:
    """Coordinate descent on the WER from `start`. Each trial decodes the whole dev set."""
    wer_at, best = cache(wer_at), start
    for stride in strides:
        for sign in (1, -1):
            while True:
                trial = round(best[0] + sign * stride[0], 6), round(best[1] + sign * stride[1], 6)
                if trial[0] < 0 or wer_at(trial) >= wer_at(best):
                    break
                best = trial
    return best


def _labels(keys: FirstPass) -> Labels:
    return read_labels(keys.labels, keys.blank, keys.test, keys.separator, keys.language)


def _unspelt(model: LabelModel) -> Findings:
    """Warn of the phrases that can never come out, and list them."""
    if not (phrases := unspelt(model.source, model.spells)):
        return Findings()
    log.warning(note := f"{model.labels.warning_of(phrases)} ctc/unspelt.txt lists them.")
    files = {"ctc/unspelt.txt": "".join(f"{phrase}\n" for phrase in phrases)}
    return Findings({"unspelt_phrases": len(phrases)}, notes=(note,), files=files)


def _transcripts(texts: dict[str, str], model: LanguageModel) -> dict[str, str]:
    """The files of the transcripts as they are written, and if those differ, in other forms."""
    written, marked = (
        {name: as_written(model, text, slots=slots) for name, text in texts.items()}
        for slots in (False, True)
    )
    others = {"ctc/test.spoken.trn": texts, "ctc/test.slots.trn": marked}
    files = {"ctc/test.trn": written} | {
        name: form for name, form in others.items() if form != written
    }
    return {name: trn_text(form) for name, form in files.items()}


def _are_written(references: dict[str, str], model: LanguageModel) -> bool:
    """Whether references have phrases as they were typed, and not as the model recognises them."""
    if not (forms := getattr(model.vocabulary.reading, "forms", None)):
        return False
    typed, spoken = ({*" ".join(side).lower().split()} for side in (forms.written, forms.spoken))
    known = {*map(str.lower, model.vocabulary.words)}
    return not (typed - spoken - known).isdisjoint(" ".join(references.values()).lower().split())


def _greedy(paths: Any, labels: Labels) -> dict[str, str]:
    return {name: labels.spell(frames.argmax(1)) for name, frames in read_frames(paths, labels)}


def _references(
    paths: Any, decoded: dict[str, str], keys: FirstPass, encoding: str | None
) -> dict[str, str]:
    """The references of the utterances that were decoded."""
    said = with_ids_of(read_transcripts(paths, encoding), decoded) if paths else {}
    if said and said.keys().isdisjoint(decoded):
        raise ClustlmError(
            f"{paths}: its ids, such as {next(iter(said))}, are none of the utterances', such as "
            f"{next(iter(decoded), 'none')}. Give the references of these utterances."
        )
    without_noises = noise_filter(keys.noise_words, encoding)
    return {name: without_noises(text) for name, text in said.items() if name in decoded}


def _compare(
    greedy: WordErrors, searched: WordErrors, name: str, comparison: Comparison, seed: int
) -> Findings:
    intervals = [wer_interval(errors, seed=seed) for errors in (greedy, searched)]
    change = paired_bootstrap(greedy, searched, seed=seed)
    shown = [f"{low:.2f} to {high:.2f}" for low, high in intervals]
    against = f"{searched.wer - greedy.wer:+.2f} ({change.low:+.2f} to {change.high:+.2f})"
    rows = (("greedy", greedy.wer, shown[0], None), (name, searched.wer, shown[1], against))
    header = ("Decoding", f"{comparison.rate[0]}ER %", "95% interval", "Against greedy")
    metrics = {"wer": {"greedy": greedy.wer, "decoded": searched.wer}, "wer_interval": intervals[1]}
    title = f"{comparison.rate} on {greedy.totals[0]:,} {comparison.unit}"
    return Findings(metrics, (Table(title, header, rows),))
