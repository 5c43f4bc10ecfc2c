"""`export=pack`: choosing the form of each part of a model, and writing the file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from clustlm.arpa.conversion import TEXT_LENGTH, check_room_to_convert, drawn_text, to_backoff
from clustlm.arpa.trie import Trie
from clustlm.compiled.parts import is_from_counts, part_type, weighted_models
from clustlm.core import ClustlmError, Corpus, Findings, Progress, silent, to_device
from clustlm.core.sizes import bytes_in, shown_size
from clustlm.core.values import kind_of
from clustlm.data.dataset import sample
from clustlm.lm.chains.backoff import from_listed
from clustlm.lm.chains.features import last_words
from clustlm.lm.model import LanguageModel, reported_perplexity
from clustlm.lm.models.expansions import Expansions
from clustlm.lm.models.mixture import Mixture
from clustlm.lm.models.ngram import NGram
from clustlm.methods.build import method
from clustlm.methods.exports import Arpa, Pack, cannot_pack
from clustlm.packing.codes import lossless, rounded
from clustlm.packing.container import compact_file
from clustlm.packing.sizing import HeldOut, fitted, weights_of
from clustlm.scoring.windows import adapts, reach

HELD_OUT_TOKENS = 500_000
"""The most tokens on which the parts' sizes and weights are chosen."""
SPARE_BYTES = 100
"""The numbers in the header of the real file may be a few digits longer than those of a trial."""


@method()
def write_pack(
    path: Path,
    model: LanguageModel,
    *,
    keys: Pack,
    dev: Corpus | None = None,
    test: Corpus | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    """Write the model as a compact file, and report that file's perplexity on `test`, or `dev`."""
    if path.suffix in (".gz", ".bz2", ".xz", ".arpa"):
        raise ClustlmError(f"{path}: a compact file is no {path.suffix} file. Name it NAME.pack.")
    core = model.inner if kind_of(model) == "expansions" else model  # type: ignore[attr-defined]
    weights, parts = _parts(core, seed)
    ngrams = sum(len(level.entries) for part in parts for level in part.chain.levels)
    check_room_to_convert(ngrams, model.vocabulary.device)
    size, file = bytes_in(keys.size or "") or math.inf, None
    if ngrams < size:  # an n-gram takes more than a byte
        packed, error = _assembled(model, [*map(_whole, parts)], weights)
        file = compact_file(packed)
    if is_pruned := file is None or file.size > size:
        text = _held_out(core, dev if core is model else None, seed)
        packed, error = _within(int(size), model, parts, text, progress)
    file = file if file and not is_pruned else compact_file(packed)
    file.write(path)
    metrics = {"bytes": file.size, "pruned": is_pruned, "largest_error": error}
    metrics |= _figures(model, packed, dev if test is None else test)
    return Findings({"pack": metrics}, notes=(f"{path.name}: {described(metrics)}",))


def described(found: dict[str, Any]) -> str:
    """The figures of `write_pack` in sentences."""
    error = found["largest_error"]
    text = f"{found['ngrams']:,} n-grams in {shown_size(found['bytes'])}"
    text += ", after pruning." if found["pruned"] else "." if error else ", with no loss."
    if error:
        most = math.ceil(error * 1000) / 1000
        text += f" Rounding moves no token's log10 probability by more than {most}."
    if parts := found.get("parts"):
        each = (f"{p['name']} {shown_size(p['bytes'])} at weight {p['weight']:.2f}" for p in parts)
        text += f" Parts: {', '.join(each)}."
    if "perplexity" in found:
        written, original = found["perplexity"], found["model_perplexity"]
        text += f" The file's perplexity is {written:,.2f}, and the model's {original:,.2f}."
    return text


def _parts(model: LanguageModel, seed: int) -> tuple[list[float], list[NGram]]:
    """The model as a mixture of plain n-grams. Word models of several vocabularies are merged."""
    weights, parts, are_direct = zip(*_leaves(model, 1.0), strict=True)
    if not all(map(_is_plain, parts)):
        raise ClustlmError(cannot_pack(f"The model {model.name}", adapts(model)))
    if all(are_direct):
        return [*weights], [*parts]
    if any(part.emission for part in parts):
        raise ClustlmError(
            f"The model {model.name} cannot be packed: its class part has another vocabulary than "
            "the whole. Train all parts on the same words, or pack what `clustlm arpa` makes of it."
        )
    orders = to_backoff(model, Arpa(), seed).listed()
    chain = to_device(from_listed(orders, len(model.vocabulary)), model.vocabulary.device)
    return [1.0], [NGram(model.name, model.vocabulary, tuple(last_words(len(orders))), chain)]


def _is_plain(model: Any) -> bool:
    return kind_of(model) == "ngram" and bool(part_type(model) and model.plain_ngram())


def _leaves(model: Any, weight: float) -> Iterator[tuple[float, Any, bool]]:
    """The models inside any mixtures and changes of vocabulary, each with its weight.

    The flag says that no such change alters the model: its words stay, and it sums to 1 already.
    """
    for share, part in weighted_models(model, weight):
        if kind_of(part) != "translated":
            yield share, part, True
            continue
        is_same = part.vocabulary.has_words_of(part.inner.vocabulary)
        for inner_share, leaf, is_direct in _leaves(part.inner, share):
            is_counted = _is_plain(leaf) and is_from_counts(leaf)
            yield inner_share, leaf, is_direct and is_same and is_counted


def _whole(part: Any) -> tuple[NGram, float]:
    """A part with all its n-grams in a packed chain, and the largest error of rounding."""
    if is_from_counts(part):
        chain, error = lossless(part.chain), 0.0
    else:
        chain, error = rounded(Trie.of_chain(part.chain), part.chain.start_log_prob)
    return replace(part, features=part.features[: len(chain.levels) - 1], chain=chain), error


def _assembled(model: Any, parts: list[tuple[NGram, float]], weights: Any) -> tuple[Any, float]:
    """`model` with the given parts in place of its own, and the largest of their errors."""
    core = model.inner if kind_of(model) == "expansions" else model
    models, errors = zip(*parts, strict=True)
    running = torch.as_tensor(weights, dtype=torch.float64).expand(len(parts), -1).tril()
    running = running / running.sum(1, keepdim=True).clamp(min=1e-300)
    packed = Mixture(core.name, core.vocabulary, models, running) if models[1:] else models[0]
    return replace(model, inner=packed) if isinstance(model, Expansions) else packed, max(errors)


def _within(
    size: int, model: Any, parts: list[NGram], text: HeldOut, progress: Progress
) -> tuple[Any, float]:
    """The best model whose file has at most `size` bytes, and its largest error of rounding."""
    roots = (replace(part.chain, levels=part.chain.levels[:1]) for part in parts)
    unigrams = [rounded(Trie.of_chain(chain).normalised())[0] for chain in roots]
    bare = [(replace(p, chain=chain), 0.0) for p, chain in zip(parts, unigrams, strict=True)]  # type: ignore[arg-type]
    least = sum(chain.nbytes for chain in unigrams)
    beside = compact_file(_assembled(model, bare, [1] * len(parts))[0]).size - least + SPARE_BYTES
    if beside + least <= size:
        pruned = fitted(parts, text, size - beside, progress)
        if len(pruned) < len(parts):  # what described the other parts is free now too
            return _within(size, model, [part.whole for part in pruned], text, progress)
        if beside + (least := sum(part.nbytes for part in pruned)) <= size:
            return _assembled(model, [part.packed for part in pruned], weights_of(pruned))
    raise ClustlmError(
        f"The size {shown_size(size)} is too small: the model's {len(model.vocabulary):,} words "
        f"alone take about {shown_size(beside + least)}. Allow more, or train with data.max_words."
    )


def _held_out(model: LanguageModel, dev: Corpus | None, seed: int) -> HeldOut:
    """Some of `dev`. Without it, text that is drawn from the unpruned model does nearly as well."""
    if dev is not None:
        dev = sample(dev, HELD_OUT_TOKENS)
        return HeldOut(dev.tokens.cpu(), dev.scored().cpu())
    draws = min(HELD_OUT_TOKENS, 100 * len(model.vocabulary))
    tokens = drawn_text(model.sampler(seed), draws, int(reach(model)), silent).cpu()
    return HeldOut(tokens, torch.arange(len(tokens)) % (TEXT_LENGTH + 1) > 0)


def _figures(model: LanguageModel, packed: Any, text: Corpus | None) -> dict[str, Any]:
    """The n-grams of the packed model, its parts, and both models' perplexities on `text`."""
    from clustlm.compiled.lookup import lookup_of

    parts = [*weighted_models(packed.inner if isinstance(packed, Expansions) else packed)]
    figures: dict[str, Any] = {"ngrams": sum(at.size for _, p in parts for at in p.chain.levels)}
    if parts[1:]:
        figures["parts"] = [
            {"name": p.name, "bytes": p.chain.nbytes, "weight": w} for w, p in parts
        ]
    if text is not None:
        log_probs = lookup_of(packed).log_probs(text.tokens.cpu().numpy())  # type: ignore[union-attr]
        in_file = reported_perplexity(torch.from_numpy(log_probs).to(text.device), text)
        original = reported_perplexity(model.log_probs(text), text)
        figures |= {"perplexity": in_file, "model_perplexity": original}
    return figures
