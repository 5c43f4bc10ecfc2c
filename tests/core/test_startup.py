"""What importing clustlm does to the process."""

import subprocess
import sys

import pytest

from clustlm.core.startup import is_zen_4


@pytest.mark.parametrize(
    ("vendor", "family", "flags", "expected"),
    [
        ("AuthenticAMD", 25, "avx2 avx512f", True),
        ("AuthenticAMD", 25, "avx2", False),  # Zen 3
        ("AuthenticAMD", 26, "avx2 avx512f", False),  # Zen 5
        ("GenuineIntel", 6, "avx2 avx512f", False),
    ],
)
def test_zen_4_is_told_from_its_neighbours(vendor, family, flags, expected):
    text = f"vendor_id\t: {vendor}\ncpu family\t: {family}\nmodel\t\t: 25\nflags\t\t: {flags}\n"
    assert is_zen_4(text) == expected


def test_children_inherit_no_numpy_switch():
    program = "import clustlm.core.startup as s, os; s.prefer_fast_sort(); "
    program += "print([k for k in os.environ if 'CPU_FEATURES' in k])"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", program]).strip() == b"[]"


def test_importing_clustlm_leaves_numpys_instructions_alone():
    program = "import numpy; print(numpy._core._multiarray_umath.__cpu_features__)"
    plain, ours = (
        subprocess.check_output([sys.executable, "-c", start + program])
        for start in ("", "import clustlm, sys; assert 'numpy' not in sys.modules; ")
    )
    assert plain == ours
