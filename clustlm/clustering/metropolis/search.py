"""The algorithm of Section 4, with the seven parameters of Section 5."""

from torch import Tensor

from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.regroup import EngineType, merge_classes
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.clustering.exchange.search import Search, step_generator
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.clustering.exchange.words import MAX_CLASSES
from clustlm.clustering.metropolis.cooling import equilibrate, first_temperature, stops
from clustlm.clustering.metropolis.walk import Walk
from clustlm.clustering.starts import check_num_classes, numbered_as, place_unseen, starting_classes
from clustlm.core import Clustering, ClustlmError, Findings, Progress, Step, saved, silent
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.build import method
from clustlm.methods.clusterers import Metropolis

GREEDY_TOLERANCE = 1e-4


@saved("metropolis_checkpoint")
class WalkCheckpoint:
    """All that the search carries from one temperature to the next.

    No random state is needed, because each temperature seeds its own generator.
    """

    step: int
    class_of: Tensor
    energy: float
    first_temperature: float
    best: Tensor
    """The classes of lowest energy so far, among the start and the equilibria."""
    best_energy: float
    done: bool = False


def _check(bigrams: Bigrams, keys: Metropolis) -> None:
    if keys.num_classes is not None:
        check_num_classes(bigrams.vocabulary, keys.num_classes, keys.min_count)


@method(_check)
def metropolis(
    bigrams: Bigrams,
    *,
    keys: Metropolis,
    seed: int = 0,
    progress: Progress = silent,
    resume: WalkCheckpoint | None = None,
) -> Clustering:
    """Word classes of low training perplexity, by moving random words to random classes."""
    vocabulary, criterion, min_count = bigrams.vocabulary, MaximumLikelihood(), keys.min_count
    asked = keys.num_classes or 0
    first = starting_classes(keys.start, vocabulary, asked, min_count=min_count, seed=seed)
    if (most := max(asked, int(first.max()))) > MAX_CLASSES:
        raise ClustlmError(f"{most} classes are too many. Use {MAX_CLASSES} or fewer.")
    num_classes = asked or most
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, vocabulary.counts)
    is_torch = keys.engine == "auto" and vocabulary.device.type != "cpu"  # Triton has no walk
    engine_type = choose_engine("torch" if is_torch else keys.engine, criterion, vocabulary.device)
    if resume:
        state = Pooled(items, resume.class_of, criterion, num_classes)
    else:
        state = Pooled(items, first, criterion, most)
        if state.capacity > num_classes:
            pinned = (items.totals > 0) & (items.totals < min_count)
            state = merge_classes(state, num_classes, pinned, engine_type)
    movable = (vocabulary.counts[1:] >= max(min_count, 1)).nonzero()[:, 0] + 1
    if num_classes == 1 or not len(movable):
        return Clustering(place_unseen(vocabulary, state.class_of, first))

    walk = open_walk(state, movable, engine_type, keys.batch_size)
    end = anneal(walk, keys, seed, progress, resume)
    note = (
        f"Annealing: {end.step} temperatures from T0 = {end.first_temperature:.3g}, "
        f"down to a perplexity of {end.best_energy:,.1f}."
    )
    class_of, perplexity = end.best, end.best_energy
    if keys.greedy_end:
        schedule, engine = Schedule(tolerance=GREEDY_TOLERANCE), engine_type.name
        search = Search(
            items, class_of, criterion, num_classes, schedule, min_count=min_count, engine=engine
        )
        state = search.run()
        class_of, perplexity = state.class_of, state.perplexity()
        note += f" Greedy sweeps then took it to {perplexity:,.1f}."
    findings = Findings({"train_perplexity": perplexity, "engine": engine_type.name}, notes=(note,))
    classes = place_unseen(vocabulary, class_of, first)
    return Clustering(numbered_as(classes, keys.start), findings=findings)


def open_walk(
    state: Pooled, movable: Tensor, engine_type: EngineType, batch_size: int | None = None
) -> Walk:
    """The engine's own kind of walk. Each kind has its own default batch size."""
    if engine_type is TorchEngine:
        return Walk(engine_type(state), movable, batch_size or max(1, len(movable) // 4))
    from clustlm.clustering.metropolis.fused_walk import FusedWalk

    return FusedWalk(engine_type(state), movable, batch_size or 1 << 19)


def anneal(
    walk: Walk, keys: Metropolis, seed: int, progress: Progress, resume: WalkCheckpoint | None
) -> WalkCheckpoint:
    """Steps 1, 2 and 5: reach equilibrium at each temperature in turn, until the stop."""
    if resume:
        at, walk.energy = resume, resume.energy
    else:
        start = walk.state.class_of.clone()
        first = first_temperature(walk, keys, step_generator(seed, 0))
        at = WalkCheckpoint(0, start, walk.energy, first, start, walk.energy)
        progress(Step(0, _curves(walk), class_of=start, checkpoint=at))
    while not at.done:
        step, temperature = at.step + 1, at.first_temperature * keys.cooling**at.step
        walk.moves = 0
        accepted, made = equilibrate(walk, keys, temperature, step_generator(seed, step))
        class_of, energy = walk.state.class_of.clone(), walk.energy
        best = (class_of, energy) if energy <= at.best_energy else (at.best, at.best_energy)
        rate = accepted / made
        done = stops(walk, keys, temperature, rate)
        at = WalkCheckpoint(step, class_of, energy, at.first_temperature, *best, done)
        values = _curves(walk)
        values.update(temperature=temperature, acceptance_rate=rate, words_moved=walk.moves)
        progress(Step(step, values, step if done else None, class_of=class_of, checkpoint=at))
    return at


def _curves(walk: Walk) -> dict[str, float]:
    """The tracked `energy`, beside the same perplexity worked out afresh from the counts."""
    value = walk.state.value()
    values = {"criterion": value, "train_perplexity": walk.state.perplexity(value)}
    return {"energy": walk.energy, **values, "classes": walk.state.num_classes}
