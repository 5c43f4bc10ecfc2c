"""The pretend device with a meter: what each step would ask of a real card, and for how long.

`auto` takes the Triton engine here, as it does on a card. Its kernels run in Triton's interpreter.
That is too slow for real text, so with `stand_in` the engine only plans and counts its launches,
and the fused engine makes the moves.
"""

from collections import Counter, defaultdict
from contextlib import contextmanager

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

from clustlm.clustering.exchange import choice
from clustlm.clustering.exchange.fused_engine import FusedEngine
from clustlm.clustering.exchange.gpu import triton_engine
from clustlm.pipeline.placement import Placer
from tests.support.pretend_cuda import MARK, PretendCuda, is_marked

SECONDS = {
    **{"operations": 7e-6, "launches": 40e-6, "waits": 15e-6, "memory_queries": 100e-6},
    **{"bytes_up": 1 / 10e9, "bytes_down": 1 / 10e9, "bytes_touched": 1 / 240e9},
}
"""What each count is assumed to cost, on a card as slow as a T4. Nothing is assumed to overlap."""
WAITING = {"_local_scalar_dense", "nonzero", "_unique2", "unique_dim", "unique_consecutive"}
WAITING |= {"bincount", "masked_select", "masked_scatter_", "equal", "linalg_solve", "isin"}
FREE = {"empty", "empty_like", "new_empty", "empty_strided", "_unsafe_view", "lift_fresh"}
SPARSE = ("index", "take", "gather", "scatter", "searchsorted", "_index_put", "_embedding_bag")
"""These operations touch little of their first argument."""
SORTED_BYTES = 256
"""What a radix sort moves for each key."""


class Meter(PretendCuda):
    def __init__(self, monkeypatch, stand_in=False):
        super().__init__(monkeypatch)
        self.steps, self.step, self.stand_in = defaultdict(Counter), "other", stand_in
        self.is_on_device = False

    @property
    def counts(self):
        return self.steps[self.step]

    def seconds(self, step):
        return sum(SECONDS[name] * count for name, count in self.steps[step].items())

    @contextmanager
    def counting(self, step):
        outer, self.step = self.step, step
        try:
            yield self.counts
        finally:
            self.step = outer

    def __enter__(self):
        super().__enter__()
        meter, build, engine = self, Placer.build, triton_engine.TritonEngine
        launch, patch = engine._launch, self.patches.setattr

        def free_memory(_):
            self.counts["memory_queries"] += 1
            return self.free_bytes, 16 << 30

        def built(placer, step, inputs, name):
            with self.counting(name):
                return build(placer, step, inputs, name)

        def launched(*arguments, **options):
            self.counts["launches"] += 1
            with unseen():
                return None if self.stand_in else launch(*arguments, **options)

        class Operations(TorchDispatchMode):
            def __torch_dispatch__(self, function, types, args=(), kwargs=None):
                result = function(*args, **kwargs or {})
                if meter.is_on_device and not function.is_view:
                    meter._count(function.overloadpacket.__name__, args, kwargs or {}, result)
                return result

        patch(torch.cuda, "mem_get_info", free_memory)
        patch(Placer, "build", built)
        patch(engine, "_launch", launched)
        patch(choice, "is_interpreting", lambda: False)
        patch(choice, "triton_fault", lambda *_: None)  # other tests run the self-test
        if self.stand_in:
            patch(triton_engine, "TritonEngine", _stand_in_for(engine, self))
        self.operations = Operations().__enter__()
        return self

    def __exit__(self, *error):
        self.operations.__exit__(*error)
        return super().__exit__(*error)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        try:
            return super().__torch_function__(function, types, args, kwargs)
        finally:
            self.is_on_device = False

    def _result_is_on_device(self, name, args, leaves, tensors):
        on_device = super()._result_is_on_device(name, args, leaves, tensors)
        marks, up, down = [*map(is_marked, tensors)], 0, 0
        if name in ("tensor", "new_tensor") or (name == "as_tensor" and not tensors):
            up = 8 * len(leaves) * on_device
        elif name in ("to", "cpu", "as_tensor", "copy_"):
            source = int(name == "copy_")
            size = tensors[source].nbytes * (marks[source] != on_device)
            up, down = (size, 0) if on_device else (0, size)
        elif name == "tolist":
            down = tensors[0].nbytes * on_device
        elif name in ("__getitem__", "__setitem__") and on_device:
            up = sum(t.nbytes for t in tensors[1:] if t.dim() and not is_marked(t))
            up += 8 * len(leaves) * isinstance(args[1], list)
        # A copy in either direction waits for the work that is queued before it.
        self.counts.update(bytes_up=up, bytes_down=down, waits=int(bool(up or down)))
        self.is_on_device = on_device
        return on_device

    def _count(self, name, args, kwargs, result):
        given, made = ([t for t in tree_leaves(x) if torch.is_tensor(t)] for x in (args, result))
        waits = name in WAITING or (
            name == "repeat_interleave" and kwargs.get("output_size") is None
        )
        if name.startswith(("index", "_index")) and isinstance(args[1], list | tuple):
            is_fill = "put" in name and given[-1].numel() == 1
            waits = not is_fill and any(t is not None and t.dtype == torch.bool for t in args[1])
        if name.startswith(SPARSE):
            given, made = given[1:] * 2, [] if name.endswith("_") else made * 2
        touched = sum(min(t.nbytes, t.untyped_storage().nbytes()) for t in given + made)
        if name in ("sort", "_unique2", "unique_dim") or ("put" in name and args[3:4] == (True,)):
            touched += SORTED_BYTES * given[0].numel()
        if name not in FREE:
            self.counts.update(operations=1, waits=int(waits), bytes_touched=touched)


@contextmanager
def unseen():
    """Inside this, torch is itself again."""
    with torch._C.DisableTorchFunction(), _disable_current_modes():
        yield


def _stand_in_for(real, meter):
    def both(name):
        def method(self, items, *arguments):
            getattr(real, name)(self, items, *arguments)
            # A word's scores read a row of the table for each class among its neighbours.
            with unseen():
                state, width = self.state, self.state.width
                rows = state.items.offsets.diff()[items].clamp(max=2 * width).sum()
                meter.counts["bytes_touched"] += 4 * width * int(rows + 4 * len(items))
                found = getattr(self.fused, name)(items, *arguments)
            setattr(found, MARK, True) if torch.is_tensor(found) else None
            return found

        return method

    class StandIn(real):
        gains, propose, step = map(both, ("gains", "propose", "step"))

        def __init__(self, state):
            with unseen():
                self.fused = FusedEngine(state)
            setattr(state.table, MARK, True)
            super().__init__(state)

    return StandIn
