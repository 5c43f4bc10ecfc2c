"""The files of `export`, for other tools."""

import logging
from pathlib import Path

from clustlm.config.check import TARGET
from clustlm.core.errors import ClustlmError
from clustlm.formats import classes
from clustlm.lm.ngram import Emission
from clustlm.pipeline.job import MODEL_FILE, Job

log = logging.getLogger(__name__)

FILES = {
    "arpa": ("lm.arpa", "lm.classes"),
    "srilm": ("classes.srilm",),
    "mkcls": ("classes.mkcls", "classes.mkcls.cats"),
    "clustercat": ("classes.clustercat",),
    "paths": ("classes.paths",),
    "counts": ("counts.tsv",),
    "scores": ("scores.tsv",),
}
"""What each export writes, its main file first."""
_WITH_ARPA_FORM = (
    "clustlm.lm.ngram.word_model",
    "clustlm.lm.ngram.class_model",
    "clustlm.lm.varigram.varigram_model",
    MODEL_FILE,
)


def check_exports(job: Job) -> None:
    """Refuse an export that the job's steps cannot give, before they run."""
    for name in job.settings["export"]:
        if name == "arpa":
            _check_arpa(job)
        elif name == "scores":
            if "lm" not in job.steps or "test" not in job.inputs.offered:
                raise ClustlmError(
                    "export=scores needs a model and test text. Set lm and data.test."
                )
        elif name == "counts" and "bigrams" not in job.inputs.offered:
            raise ClustlmError("export=counts needs training text. Give data.train.")
        elif name != "counts" and "clusterer" not in job.steps:
            raise ClustlmError(f"export={name} needs word classes. Choose a clusterer.")


def export_counts(job: Job, folder: Path) -> None:
    """Write the training text's counts, if they were asked for."""
    if "counts" in job.settings["export"]:
        from clustlm.formats.counts import write_counts

        write_counts(folder / FILES["counts"][0], job.inputs.bigrams)


def export_classes(job: Job, folder: Path) -> None:
    """Write the classes in each format that was asked for."""
    if not job.clustering:
        return
    paths = {name: folder / FILES[name][0] for name in job.settings["export"]}
    if "srilm" in paths:
        soft = job.clustering.membership
        classes.write_srilm(paths["srilm"], soft or Emission.estimate(job.partition))
    if "mkcls" in paths:
        classes.write_mkcls(paths["mkcls"], job.partition)
    if "clustercat" in paths:
        classes.write_clustercat(paths["clustercat"], job.partition)
    if "paths" in paths:
        if not job.clustering.tree:
            log.warning("These classes have no tree, so their paths are only numbers in binary.")
        classes.write_paths(paths["paths"], job.tree)


def export_model(job: Job, folder: Path) -> None:
    """Write the model as ARPA, and its scores of the test text, if they were asked for."""
    if job.model and "scores" in job.settings["export"] and job.inputs.test:
        from clustlm.formats.scores import write_scores

        write_scores(folder / FILES["scores"][0], job.model, job.inputs.test)
    if job.model and "arpa" in job.settings["export"]:
        from clustlm.formats.arpa_writer import write_arpa

        with job.inputs.terminal.working("writing ARPA"):
            write_arpa(folder / FILES["arpa"][0], job.model)


def _check_arpa(job: Job) -> None:
    if "adaptation" in job.steps:
        raise ClustlmError("An adaptive model has no ARPA form. Use adaptation=none to export one.")
    if job.steps.get("lm", {}).get(TARGET) not in _WITH_ARPA_FORM:
        raise ClustlmError("The chosen lm has no ARPA form. Use lm=word or lm=class to export one.")
    if job.steps["lm"][TARGET] == MODEL_FILE:
        from clustlm.formats.arpa_writer import arpa_form

        job.estimate()
        assert job.model
        arpa_form(job.model)
