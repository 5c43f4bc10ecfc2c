"""The entry point: `python -m clustlm.run`, or `clustlm`."""

import os
import sys
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from clustlm.config.check import check
from clustlm.config.command_line import CONFIGS, explain, key_of, quote_paths
from clustlm.core.errors import ClustlmError


@hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
def job(config: DictConfig) -> None:
    """One run."""
    context = HydraConfig.get()
    settings = check(config, [key_of(override) for override in context.overrides.task])
    from clustlm.pipeline.line import run

    run(settings, Path(context.runtime.output_dir))


def main() -> None:
    """Run the command line. Bad input ends in one line; only our own faults show a traceback."""
    sys.argv[1:] = quote_paths(sys.argv[1:])
    os.environ["HYDRA_FULL_ERROR"] = "1"  # hands Hydra's errors on to us
    try:
        job()
    except ClustlmError as error:
        sys.exit(f"clustlm: {error}")
    except (HydraException, OmegaConfBaseException) as error:
        sys.exit(f"clustlm: {explain(error)}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
