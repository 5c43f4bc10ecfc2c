"""The files that a job leaves beside its report."""

import logging
from pathlib import Path

from clustlm.formats.classes import write_tsv
from clustlm.formats.saved import UnsavableError, save_values
from clustlm.pipeline.job import Job

log = logging.getLogger(__name__)


def save_classes(job: Job, folder: Path) -> None:
    """Write `classes.tsv` as soon as there are classes, so that a later fault cannot lose them."""
    if job.clustering:
        write_tsv(folder / "classes.tsv", job.partition)


def save_model(job: Job, folder: Path) -> None:
    """Write `model/`, with the clusterer's result and the model."""
    values = {"clustering": job.clustering, "model": job.model}
    if job.inputs.model_file or not any(values.values()):  # nothing new was made
        return
    try:
        save_values(folder / "model", {name: value for name, value in values.items() if value})
    except UnsavableError as error:
        log.warning("%s", error)
