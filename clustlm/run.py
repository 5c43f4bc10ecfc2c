"""The entry point: `python -m clustlm.run`, or `clustlm`."""

import argparse
import atexit
import gc
import os
import sys

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from clustlm import __version__
from clustlm.config.command_line import CONFIGS, explain, for_hydra
from clustlm.core.errors import ClustlmError
from clustlm.pipeline.launch import conclude_sweep, launch


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def job(config: DictConfig) -> float | None:
    """One run, or one job of a sweep."""
    try:
        return launch(config)
    except ClustlmError as error:  # Hydra would put a line of its own before ours
        sys.exit(f"clustlm: {error}")


def main() -> None:
    """Run the command line. Bad input ends in one line; only our own faults show a traceback."""
    if "--version" in sys.argv[1:]:
        print(f"clustlm {__version__}")
        return
    # Python 3.14 checks that each help text is a string, and Hydra 1.3 has one that is not.
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    sys.path.append(os.getcwd())  # for a `_target_` of the user's own
    os.environ["HYDRA_FULL_ERROR"] = "1"  # hands Hydra's errors on to us
    # Collecting among torch's many objects, at import and again at exit, takes half a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        sys.argv[1:] = for_hydra(sys.argv[1:])
        try:
            job()
        finally:
            conclude_sweep()
    except ClustlmError as error:
        sys.exit(f"clustlm: {error}")
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"clustlm: {explain(error)}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
