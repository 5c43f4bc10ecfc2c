"""The entry point for Hydra: a run or a sweep from `key=value` arguments."""

import argparse
import os
import sys

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from clustlm.config.command_line import CONFIGS, explain, for_hydra
from clustlm.core.errors import ClustlmError
from clustlm.core.startup import load_torch_early
from clustlm.pipeline.launch import conclude_sweep, launch


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def job(config: DictConfig) -> float | None:
    """One run, or one job of a sweep."""
    try:
        return launch(config)
    except ClustlmError as error:  # Hydra would put a line of its own before ours
        sys.exit(f"clustlm: {error}")


def main() -> None:
    """Run Hydra on the arguments, and turn its errors into one-line `ClustlmError`s."""
    # Python 3.14 checks that each help text is a string, and Hydra 1.3 has one that is not.
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    sys.path.append(os.getcwd())  # for a `_target_` of the user's own
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise its errors, not print them
    load_torch_early()
    try:
        sys.argv[1:] = for_hydra(sys.argv[1:])
        try:
            job()
        finally:
            conclude_sweep()
    except (HydraException, OmegaConfBaseException) as error:
        raise ClustlmError(explain(error)) from error
