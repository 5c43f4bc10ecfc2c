"""Where each step runs on a machine with a GPU: the table of reasons, and the moving of inputs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import torch

from clustlm.clustering.exchange import choice
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.core import Clustering, Step, Vocabulary, to_device
from clustlm.core.device import CPU, choose_device, within_memory
from clustlm.core.errors import NoRoomError, log
from clustlm.core.values import kind_of, walk
from clustlm.methods.build import Inputs, needs
from clustlm.methods.table import Settings, row_of
from clustlm.pipeline.users_steps import run_step

T = TypeVar("T")


class OnCpu(NamedTuple):
    """Why some work is quicker on the CPU."""

    why: str
    part: str = ""
    """The part of the step that keeps itself on the CPU, on any device.

    If there is none, `auto` moves the whole step, and `device=cuda` does not.
    """


_TORCH_IS_SLOWER = "torch on a GPU is slower than the fused engine"
ON_CPU = {
    "clusterer=metropolis": OnCpu("each small batch of proposals waits for the one before"),
    "without Triton": OnCpu(f"Triton cannot run, and {_TORCH_IS_SLOWER}"),
    "prior": OnCpu(f"Triton has no prior, and {_TORCH_IS_SLOWER}"),
    "clusterer=brown": OnCpu("it takes millions of tiny steps in sequence", "merging"),
    "evaluation=ctc": OnCpu("a decoder asks for one word at a time", "decoding"),
    "hashed_ngram": OnCpu("only compiled code can read them", "look-up in KenLM's hash tables"),
}
"""By a step's name, a condition, or the saved kind of a model's part. The rest is on the GPU."""


class Placer:
    """Runs steps where they are quickest and have room, and remembers where that was.

    `asked` is the value of `device`. The text is on `device`, and so are all classes. A model stays
    where it was made, and the steps that use it follow it.
    """

    def __init__(self, asked: str, device: torch.device | None = None) -> None:
        self.device, self.is_auto = device or choose_device(asked), asked == "auto"
        self.places: dict[str, str] = {}
        """For the report, by each step's name: where it ran, and why if that is not the GPU."""

    def with_room(self, what: str, work: Callable[[torch.device], T]) -> T:
        """`work` on our device. Under `auto` it is done on the CPU if it does not fit there."""
        try:
            return within_memory(partial(work, self.device))
        except NoRoomError:
            if not self.is_auto or self.device == CPU:
                raise
        torch.cuda.empty_cache()
        log.warning(f"{what} does not fit in the memory of {self.device}, so it runs on the CPU.")
        return work(CPU)

    def check(self, check: Callable[[Inputs], object], inputs: Inputs) -> None:
        """Run checks that come before the work. Under `auto`, room on the host is enough."""
        try:
            within_memory(partial(check, inputs))
        except NoRoomError:
            if not self.is_auto:
                raise
            check(_on_cpu(inputs, self.device))

    def build(self, step: Settings, inputs: Inputs, name: str) -> Any:
        """Run a checked step."""
        if self.device.type == "cpu":
            return within_memory(partial(run_step, step, inputs, name))
        row = row_of(step)
        label = f"{row.keys.group}={row.name}" if row.name else name
        model = inputs["model"]() if "model" in inputs and "model" in needs(step) else None

        def on_cpu(why: str) -> Any:
            self.places[label] = f"on the CPU, because {why}"
            found = run_step(to_device(step, CPU), _on_cpu(inputs, self.device), name)
            if isinstance(found, Clustering):
                return to_device(found, self.device, inputs["vocabulary"]())
            return found

        def work(device: torch.device) -> Any:
            if device == CPU:
                return on_cpu("it did not fit on the GPU")
            kept = (
                ON_CPU[key]
                for key in dict.fromkeys([label, *map(kind_of, walk(model))])
                if key in ON_CPU
            )
            parts = (f", but its {part} on the CPU, because {why}" for why, part in kept if part)
            self.places[label] = f"on {device}{''.join(parts)}"
            return run_step(step, inputs, name)

        if model and model.vocabulary.device == CPU:
            return on_cpu("the model is there")
        if self.is_auto and label in ON_CPU and not ON_CPU[label].part:
            return on_cpu(ON_CPU[label].why)
        if self.is_auto and step.get("engine") == "fused":
            return on_cpu("the fused engine was asked for")
        if self.is_auto and step.get("prior") and step["engine"] == "auto":
            return on_cpu(ON_CPU["prior"].why)
        if self.is_auto and self._lacks_triton(step):
            return on_cpu(ON_CPU["without Triton"].why)
        return self.with_room(label, work)

    def _lacks_triton(self, step: Settings) -> bool:
        """Whether the step is an exchange search that the Triton engine should run, but cannot."""
        wants = step.get("engine") == "auto" and "tolerance" in step and not step.get("criterion")
        return (
            wants
            and not choice.is_interpreting()
            and bool(choice.triton_fault(MaximumLikelihood(), self.device))
        )


def _on_cpu(inputs: Inputs, home: torch.device) -> Inputs:
    """The inputs, each of which is copied to the CPU when it is first asked for."""

    @cache
    def vocabulary() -> Vocabulary | None:
        return to_device(inputs["vocabulary"](), CPU) if "vocabulary" in inputs else None

    def progress(step: Step) -> None:
        shown = to_device(replace(step, checkpoint=None), home)
        inputs["progress"]()(replace(shown, checkpoint=step.checkpoint))

    def copied(make: Callable[[], Any]) -> Any:
        return to_device(make(), CPU, vocabulary())

    moved: Inputs = {name: cache(partial(copied, make)) for name, make in inputs.items()}
    replaced: Inputs = {"device": lambda: CPU, "progress": lambda: progress}
    return {name: replaced.get(name, make) for name, make in moved.items()}
