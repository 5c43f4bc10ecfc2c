import os
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

from tests.support.pretend_cuda import PretendCuda
from tests.support.texts import toy_dataset, write_toy_text

pytest.register_assert_rewrite("tests.support.model_suite", "tests.support.stepping")

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

# Test workers share the cores, and threads that spin while they wait would slow them all.
os.environ["OMP_NUM_THREADS"] = "1"
torch.set_num_threads(1)
# With no GPU, Triton's kernels run in its interpreter. It reads this when it is imported.
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("CLUSTLM_DATA")
    if not folder or not Path(folder, "brown.zip").is_file():
        pytest.skip("CLUSTLM_DATA does not name the folder of real corpora")
    return Path(folder)


@pytest.fixture(scope="session")
def toy():
    """A small tagged `Dataset` with documents and topics, and unknown words in its test part."""
    return toy_dataset()


@pytest.fixture(scope="session")
def toy_file(tmp_path_factory):
    """The same kind of text as a plain file."""
    return write_toy_text(tmp_path_factory.mktemp("toy") / "toy.txt")


@pytest.fixture
def pretend_cuda(monkeypatch):
    """Use as `with pretend_cuda:`, inside which `cuda` is a device."""
    return PretendCuda(monkeypatch)
