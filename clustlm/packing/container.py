"""The compact file: a model in one file, in which all but the packed chains is compressed.

`formats/mapped.py` reads the two kinds that are made here.
"""

import dataclasses
import json
import lzma
from typing import Any

import torch
from torch import Tensor

from clustlm.core.values import AS_IT_IS
from clustlm.formats.saved import SingleFile, Writer
from clustlm.formats.structure import FORMAT_VERSION
from clustlm.lm.chains.features import Emission, discounted_unigram

LEAST_SQUEEZED = 256
"""A shorter tensor, string or list of strings is not worth compressing."""


def compact_file(model: Any) -> SingleFile:
    """The file of a model whose chains are packed."""
    return SingleFile(*_Squeezer().flattened({"model": model}))


class _Squeezer(Writer):
    version = FORMAT_VERSION

    def __init__(self) -> None:
        super().__init__()
        self._squeezed_data: dict[bytes, Any] = {}

    def encode(self, value: Any) -> Any:
        is_long = isinstance(value, str | tuple) and len(value) >= LEAST_SQUEEZED
        if is_long and all(isinstance(item, str) for item in value):
            text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
            return self._squeezed(text.encode("utf-8", "surrogatepass"), dtype=None)
        return super().encode(value)

    def tensor(self, tensor: Tensor) -> dict[str, Any]:
        if tensor.numel() < LEAST_SQUEEZED:
            return super().tensor(tensor)
        array = tensor.cpu().numpy()
        return self._squeezed(array.tobytes(), dtype=array.dtype.name, shape=[*array.shape])

    def dataclass(self, value: Any) -> dict[str, int]:
        if type(value) is Emission and _is_as_estimated(value):
            mass = self.tensor(discounted_unigram(value.partition.vocabulary))
            return self.add(
                "class_masses", {"partition": self.encode(value.partition), "mass": mass}
            )
        for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
            if field.metadata == AS_IT_IS:
                table = getattr(value, field.name)
                self.written[id(table)] = super().tensor(table)
        return super().dataclass(value)

    def _squeezed(self, data: bytes, **fields: Any) -> dict[str, int]:
        """Equal data is stored once, such as the words of parts that were trained apart."""
        if data not in self._squeezed_data:
            packed = torch.frombuffer(bytearray(lzma.compress(data)), dtype=torch.uint8)
            self._squeezed_data[data] = super().tensor(packed)
        return self.add("squeezed", {"data": self._squeezed_data[data], **fields})


def _is_as_estimated(emission: Emission) -> bool:
    return torch.allclose(Emission.estimate(emission.partition).probs, emission.probs, 1e-12, 0)
