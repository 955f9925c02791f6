import re
from pathlib import Path

import pytest

from ttfill.kernels.runtime import uses_fma


def test_avx2_is_chosen_where_the_processor_has_it():
    processor = Path("/proc/cpuinfo")
    if not processor.exists() or not {"avx2", "fma"} <= set(processor.read_text().split()):
        pytest.skip("this is no Linux on a processor with AVX2")
    assert uses_fma()


def test_vectorised_functions_stand_above_their_first_use():
    """Otherwise clang 14 builds wrong code, and says nothing."""
    sources = [path.read_text() for path in (Path(__file__).parents[2] / "kernels").glob("*/*.pyx")]
    found = [(t, m) for t in sources for m in re.finditer(r"cdef vectorised (\w+)", t)]
    assert found
    early = [m[1] for t, m in found if re.search(rf"(?<![.\w]){m[1]}[(,]", t[: m.start()])]
    assert not early
