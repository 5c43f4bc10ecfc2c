"""The cache of kernels, in a copy of the package's own mechanism with two small modules."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import clustlm

PACKAGE = Path(clustlm.__file__).parent
KERNEL = """from clustlm.constants import ANSWER
from clustlm.core.jit import compiled
@compiled()
def answer():
    return ANSWER
"""
PROGRAM = "from clustlm.kernel import answer; print(answer(), len(answer.stats.cache_hits))"


@pytest.mark.parametrize("has_private_names", [True, False])
@pytest.mark.slow
def test_a_kernel_is_kept_until_anything_that_it_imports_changes(has_private_names, tmp_path):
    (core := tmp_path / "clustlm" / "core").mkdir(parents=True)
    for name in ("jit.py", "jit_cache.py")[: 1 + has_private_names]:
        shutil.copy(PACKAGE / "core" / name, core)
    (core.parent / "__init__.py").touch()
    (core.parent / "kernel.py").write_text(KERNEL)

    def answer_and_hits(constant):
        (core.parent / "constants.py").write_text(f"ANSWER = {constant}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return [*map(int, subprocess.check_output(command, cwd=tmp_path, env=environment).split())]

    assert [*map(answer_and_hits, (1, 1, 2))] == [[1, 0], [1, 1], [2, 0]]
    for suffix in ("nbc", "nbi") if has_private_names else ():
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:50])
        assert answer_and_hits(2) == [2, 0]
    assert answer_and_hits(2) == [2, 1]


def test_kernels_import_only_in_the_ways_that_the_digest_follows():
    kernels = [
        path for path in PACKAGE.rglob("*.py") if re.search("core.jit|numba", path.read_text())
    ]
    kernels = [path for path in kernels if re.search(r"\n@(compiled|intrinsic)", path.read_text())]
    unseen = re.compile(r"(?m)^(import clustlm|from \.|from clustlm(\.core)? import (?!pointers$))")
    assert len(kernels) > 5 and [path for path in kernels if unseen.search(path.read_text())] == []
