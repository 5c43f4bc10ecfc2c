"""A CUDA device for machines with none: it computes on the CPU, but keeps CUDA's rules.

A tensor "on the device" carries a mark. Mixing marked and unmarked tensors raises, as do the
operations that CUDA lacks, and every operation that would make the host wait is counted.
"""

from collections import Counter
from types import SimpleNamespace

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

MARK = "_on_pretend_cuda"
WAITS = {
    *("item", "tolist", "__bool__", "__int__", "__float__", "__index__", "equal", "cpu"),
    *("nonzero", "masked_select", "bincount", "repeat_interleave", "unique", "unique_consecutive"),
}
ATOMICS = {"index_add", "index_add_", "scatter_add", "scatter_add_", "bincount", "cumsum"}
"""On CUDA, their float results differ from run to run."""
HOST_ONLY = {"numpy", "__array__"}
FLOAT_ONLY = {"matmul", "__matmul__", "mm", "mv", "bmm", "dot", "addmm", "einsum"}


def is_marked(value):
    return getattr(value, MARK, False)


def device_type(value):
    if isinstance(value, torch.device):
        return value.type
    if isinstance(value, str) and value.partition(":")[0] in ("cpu", "cuda"):
        return value.partition(":")[0]
    return None


class PretendCuda(TorchFunctionMode):
    def __init__(self, monkeypatch):
        super().__init__()
        self.monkeypatch, self.free_bytes = monkeypatch, 16 << 30
        self.waits, self.float_atomics, self.bytes_copied = Counter(), Counter(), 0

    def __enter__(self):
        self.patch = self.monkeypatch.context()
        patch = self.patches = self.patch.__enter__()
        patch.setattr(torch.cuda, "is_available", lambda: True)
        patch.setattr(torch.cuda, "device_count", lambda: 1)
        patch.setattr(torch.cuda, "mem_get_info", lambda _: (self.free_bytes, 16 << 30))
        card = SimpleNamespace(name="Pretend", major=8, minor=0, total_memory=16 << 30)
        patch.setattr(torch.cuda, "get_device_properties", lambda _: card)
        patch.setenv("TRITON_INTERPRET", "1")  # so that `auto` keeps to the torch engine
        return super().__enter__()

    def __exit__(self, *error):
        self.patch.__exit__(None, None, None)
        return super().__exit__(*error)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name == "device":
            return function(*args, **kwargs)
        if name == "__get__" and function.__self__ is torch.Tensor.device and is_marked(args[0]):
            return torch.device("cuda", 0)
        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        on_device = self._result_is_on_device(name, args, leaves, tensors)
        if on_device and kwargs.get("generator") is not None:
            raise RuntimeError(f"{name}: a CPU generator cannot draw on the device")
        if any(device_type(leaf) == "cuda" for leaf in leaves):
            args, kwargs = tree_map(lambda a: "cpu" if device_type(a) else a, (args, kwargs))
        result = function(*args, **kwargs)
        if tensors and result is tensors[0] and is_marked(result) != on_device:
            result = result.clone()
        for leaf in tree_leaves(result):
            if isinstance(leaf, torch.Tensor):
                setattr(leaf, MARK, on_device)
        return result

    def _result_is_on_device(self, name, args, leaves, tensors):
        named = {device_type(leaf) for leaf in leaves} - {None}
        marked = any(map(is_marked, tensors))
        if name == "cpu" or named:
            self.waits["cpu"] += marked and named != {"cuda"}
            self.bytes_copied += (
                tensors[0].nbytes if tensors and marked != (named == {"cuda"}) else 0
            )
            return named == {"cuda"}
        if name in ("to", "copy_") and len(tensors) == 2:
            return is_marked(tensors[name == "to"])
        if marked:
            self._enforce(name, args, tensors)
        return marked

    def _enforce(self, name, args, tensors):
        indexing = name in ("__getitem__", "__setitem__")
        operands = [args[0], *args[2:]] if indexing else tensors  # indices may be on the host
        if any(torch.is_tensor(t) and t.dim() and not is_marked(t) for t in operands):
            raise RuntimeError(f"{name}: tensors on the host and on the device are mixed")
        if name in HOST_ONLY or (name in FLOAT_ONLY and not tensors[0].is_floating_point()):
            raise RuntimeError(f"{name}: not available on the device")
        if name in ATOMICS and tensors[-1].is_floating_point():
            self.float_atomics[name] += 1
        if name in WAITS or (indexing and any(t.dtype == torch.bool for t in tensors[1:])):
            self.waits[name] += 1
