"""What importing clustlm does to the process."""

import subprocess
import sys


def test_importing_clustlm_leaves_numpys_instructions_alone():
    program = "import numpy; print(numpy._core._multiarray_umath.__cpu_features__)"
    plain, ours = (
        subprocess.check_output([sys.executable, "-c", start + program])
        for start in ("", "import clustlm, sys; assert 'numpy' not in sys.modules; ")
    )
    assert plain == ours
