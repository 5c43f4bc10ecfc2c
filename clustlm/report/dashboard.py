"""TensorBoard's event files, written directly because torch's wrapper is slow to import."""

import io
import re
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.plugins.text.summary_v2 import text_pb
from tensorboard.summary.writer.event_file_writer import EventFileWriter

from clustlm.core.files import write_text
from clustlm.report.text import show

_PROJECTOR = """embeddings {
  tensor_name: "words"
  tensor_path: "projector/vectors.tsv"
  metadata_path: "projector/words.tsv"
}
"""


class Dashboard:
    """One TensorBoard run. The first write makes its event file, whose name ends in `suffix`."""

    def __init__(self, folder: Path, suffix: str = "") -> None:
        self.folder, self.suffix = folder, suffix
        self._writer: Any = None

    def close(self) -> None:
        """Flush and close the event file."""
        if self._writer:
            self._writer.close()

    def scalars(self, values: Mapping[str, float], step: int = 0) -> None:
        """One point on each named curve."""
        points = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        self._add(Summary(value=points), step)

    def markdown(self, tag: str, text: str) -> None:
        """A page in the text tab."""
        self._add(text_pb(tag, text))

    def hyperparameters(self, values: Mapping[str, Any]) -> None:
        """The run's row in the HParams tab; its scalars are the metrics there.

        A filter matches no number of a key that another run logs as text. So None is left out.
        """
        given = {key: value for key, value in values.items() if value is not None}
        plain = {k: v if isinstance(v, bool | int | float) else str(v) for k, v in given.items()}
        # TensorBoard averages runs that share an id, and two sweeps may have jobs of the same name.
        # So the id includes a checksum of the full path.
        place = zlib.crc32(bytes(self.folder.resolve()))
        swept = re.sub(r"[^,=]*=", "", self.folder.name)  # the column is too narrow for the keys
        self._add(hparams_pb(plain, trial_id=f"{swept} #{place:08x}"))

    def histogram(self, tag: str, values: np.ndarray) -> None:
        """The distribution of `values`."""
        counts, edges = np.histogram(values, bins=30)
        extent = {"min": values.min(), "max": values.max(), "num": len(values)}
        proto = HistogramProto(**extent, bucket_limit=edges[1:], bucket=counts)
        self._add(Summary(value=[Summary.Value(tag=tag, histo=proto)]))

    def image(self, tag: str, pixels: np.ndarray) -> None:
        """An RGB picture, (height, width, 3) uint8."""
        from PIL import Image

        png = io.BytesIO()
        Image.fromarray(pixels).save(png, "png", compress_level=3)
        height, width, _ = pixels.shape
        picture = Summary.Image(height=height, width=width, encoded_image_string=png.getvalue())
        self._add(Summary(value=[Summary.Value(tag=tag, image=picture)]))

    def embedding(self, vectors: np.ndarray, columns: Mapping[str, list[str]]) -> None:
        """Points (P, D) for the projector, with a label for each in every column."""
        rows = [columns.keys(), *zip(*columns.values(), strict=True)]
        labels = "".join("\t".join(map(show, row)) + "\n" for row in rows)
        points = "".join("\t".join(map(str, row)) + "\n" for row in vectors.round(3).tolist())
        write_text(self.folder / "projector" / "words.tsv", labels)
        write_text(self.folder / "projector" / "vectors.tsv", points)
        write_text(self.folder / "projector_config.pbtxt", _PROJECTOR)

    def _add(self, summary: Any, step: int = 0) -> None:
        if self._writer is None:
            self._writer = EventFileWriter(
                str(self.folder), 1000, flush_secs=2, filename_suffix=self.suffix
            )
        self._writer.add_event(Event(wall_time=time.time(), step=step, summary=summary))
