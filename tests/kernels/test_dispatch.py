from pathlib import Path

import pytest

from ttfill.kernels.runtime import uses_fma


def test_avx2_is_chosen_where_the_processor_has_it():
    processor = Path("/proc/cpuinfo")
    if not processor.exists() or not {"avx2", "fma"} <= set(processor.read_text().split()):
        pytest.skip("this is no Linux on a processor with AVX2")
    assert uses_fma()
