"""Read-only installs, and files that change under a running process."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import clustlm
from tests.support.extras import EXTRAS


def python(program, *arguments, **environment):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    subprocess.run(command, check=True, env=os.environ | environment, timeout=300)


@pytest.mark.slow
def test_kernels_compile_with_nowhere_to_cache_them():
    python("""
from numba.core import caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import clustlm.clustering.metropolis.fused_walk, clustlm.compiled.kernel
from clustlm.core.words.known import KnownWords
assert KnownWords(["</s>", "a", "<unk>"], None).number("a b\\n" * 10**5)[:3].tolist() == [1, 2, 0]
""")


@pytest.mark.parametrize(
    ("mapped", "overwrite"),
    [
        ("0", "open(folder + '/model.safetensors', 'w')"),
        ("1", "clustlm.save(clustlm.train(['x']), folder)"),
    ],
)
@pytest.mark.slow
def test_a_loaded_model_outlives_its_file(mapped, overwrite, tmp_path):
    clustlm.save(clustlm.train([f"a b{i} c" for i in range(3000)]), tmp_path / "model")
    program = f"""
import sys, clustlm
from clustlm.adapters import kenlm
folder = sys.argv[1]
model, stand_in = clustlm.load(folder), kenlm.Model(folder)
before = model.score(["a b7 c"]), stand_in.score("a b7 c")
{overwrite}
assert (model.score(["a b7 c"]), stand_in.score("a b7 c")) == before
"""
    python(program, tmp_path / "model", CLUSTLM_MMAP=mapped)


@pytest.mark.slow
def test_a_forked_child_can_cluster_and_train_after_its_parent_has():
    program = """
import multiprocessing, clustlm
from tests.support.texts import toy_sentences
def work():
    text = toy_sentences(count=600)
    classes = clustlm.cluster(text, 40, anneal_sweeps=6)
    return dict(classes), clustlm.train(text, classes).score(text[:3])
first = work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(work).get(90) == first
"""
    python(program, OMP_NUM_THREADS="2")


def test_every_extra_is_tried_alone():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"].keys() - {"dev", "docs"} == EXTRAS.keys()
