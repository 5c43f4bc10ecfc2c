"""What the report says about the data."""

from typing import Any

from clustlm.core import Findings
from clustlm.data.text import Text


def about_text(text: Text, *, stored: list[str], refits: bool, uses_tags: bool) -> Findings:
    """The data's size, and what a reader must know to compare perplexities.

    `stored` are the paths of the models, if the run trained none.
    """
    vocabulary = text.vocabulary
    sentences, words = int(vocabulary.counts[0]), int(vocabulary.counts[1:].sum())
    size = f"{words:,} words in {sentences:,} sentences"
    origin = f"Training text: {text.reader.sources.train.name}, {size}."
    if stored:
        keys = text.reader.keys
        is_cut = keys.max_words or keys.vocabulary not in ("open", "closed")
        how = "cut down to the chosen words" if is_cut else "with its own vocabulary"
        origin = f"Model: {' + '.join(stored)}, {how}."
    elif refits:
        total = int(text.whole.vocabulary.counts[1:].sum())
        origin += f" The saved and exported model was then refitted on all {total:,} words."
    elif taken := text.dataset.held_out_words:
        origin += (
            f" {100 * taken / (taken + words):.2g}% of the text was held out, and is not in the "
            "model: refit=true adds it."
        )
    notes = [origin, f"Vocabulary: {len(vocabulary):,} words with </s> and <unk>. {_others(text)}"]
    metrics: dict[str, Any] = {"vocabulary_size": len(vocabulary), "device": str(text.device)}
    if text.test:
        metrics["oov_rate"] = text.dataset.oov_rate["test"]
        notes[-1] += f" {metrics['oov_rate']:.2%} of the test words are outside the vocabulary."
        notes += text.dataset.warnings
    tagger, is_annotated = text.reader.keys.tagger, text.reader.has_own_tags
    if uses_tags and (text.reader.has_tokens if is_annotated else tagger != "none"):
        whose = "the training text's own" if is_annotated else f"HanTa's ({tagger}), word by word"
        notes.append(f"Tags: {whose}; {len(text.tags.names) - 1} of them.")
        notes[-1] += " data.retag=true uses the tagger's." * (is_annotated and tagger != "none")
    return Findings(metrics, notes=(*notes, f"Device: {text.device}."))


def _others(text: Text) -> str:
    if text.vocabulary.trains_unknown:
        return "Other words count as <unk>, which is trained and scored like any word."
    if text.reader.keys.vocabulary == "closed" and not text.reader.known:
        return "It is closed over all parts of the text, so every word is scored."
    return "Other words are left out of every perplexity, but stay in the history."
