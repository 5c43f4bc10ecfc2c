"""A small problem on which an engine must agree with the torch engine on the CPU."""

import torch

from clustlm.clustering.exchange.criteria import Criterion
from clustlm.clustering.exchange.engine import Noise
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.clustering.exchange.regroup import EngineType
from clustlm.clustering.exchange.torch_engine import TorchEngine
from clustlm.core import to_device
from clustlm.core.sparse import tally


def made_up_text(size: int, tokens: int) -> torch.Tensor:
    """A random text (tokens,) of `size` words, whose frequencies fall off as real ones do.

    Its words are of three kinds, which mostly follow each other in turn.
    """
    weights = 1 / torch.arange(1.0, size + 1)
    text = torch.multinomial(weights, tokens, True, generator=torch.Generator().manual_seed(0))
    places = torch.arange(tokens)
    return torch.where(places % 7 > 0, (text // 3 * 3 + places % 3) % size, text)


def made_up_items(size: int, tokens: int, sides: int = 2) -> Items:
    """The bigrams of a `made_up_text`."""
    text = made_up_text(size, tokens)
    keys, counts = tally(text * size + text.roll(-1))
    if sides == 1:
        return Items.one_sided(keys // size, keys % size, counts, (size, size))
    return Items.two_sided(keys // size, keys % size, counts, torch.bincount(text, minlength=size))


def fault_of(engine: EngineType, criterion: Criterion, device: torch.device) -> str | None:
    """What is wrong with an engine on a device, or None if it passes."""
    # On a GPU the problem must be large enough for a data race between programs to show.
    size, classes = (3000, 150) if device.type == "cuda" else (12, 3)
    try:
        for sides in (2, 1):
            _compare(engine, criterion, made_up_items(size, 100 * size, sides), classes, device)
    except torch.cuda.OutOfMemoryError:
        raise
    except Exception as error:  # a compiler, a driver or a missing C header can fail in any way
        return f"{type(error).__name__}: {str(error).strip().rpartition(chr(10))[2]:.200}"
    return None


class DisagreementError(Exception):
    """An engine gave a wrong result."""


def _compare(
    engine: EngineType, criterion: Criterion, items: Items, classes: int, device: torch.device
) -> None:
    start = torch.arange(len(items)) // 2 % classes + 1
    start[0] = 0
    words, on_device = torch.arange(1, len(items)), to_device(items, device)
    expected = TorchEngine(Pooled(items, start, criterion, classes + 1))
    best = expected.gains(words, expected.propose(words)).clamp(min=0).sum()
    noise = Noise.draw(items.totals.sqrt(), expected.state.width, torch.Generator().manual_seed(0))
    ends = []
    for _ in range(2 if device.type == "cuda" else 1):
        tried = engine(state := Pooled(on_device, start.to(device), criterion, classes + 1))
        wishes = tried.propose(words.to(device))
        gains = tried.gains(words.to(device), wishes).cpu()
        _require(torch.allclose(gains, expected.gains(words, wishes.cpu()), atol=1e-6), "its gains")
        _require(gains.clamp(min=0).sum() >= 0.5 * best, "its choices")
        tried.step(words.to(device))
        _require(state.value() > expected.state.value(), "its greedy moves")
        tried.step(words.to(device), to_device(noise, device))
        fresh = Pooled(items, state.class_of.cpu(), criterion, classes + 1)
        for name in ("table", "sizes", "census", "column_of"):
            _require(torch.equal(getattr(state, name).cpu(), getattr(fresh, name)), "its counts")
        ends.append(fresh.class_of)
    _require(torch.equal(ends[0], ends[-1]), "two runs from one seed")


def _require(holds: object, what: str) -> None:
    if not holds:
        raise DisagreementError(f"{what} are not what they should be")
