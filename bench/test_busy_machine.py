"""Each method's default threads against one thread, while another process keeps a core busy."""

import subprocess
import sys

import pytest
from measure import in_new_process


@pytest.fixture(scope="module")
def busy_core():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        yield
        other.kill()


@pytest.mark.parametrize("method", ["cokrige", "relax", "fista", "lbfgs", "smooth", "low-rank"])
def test_default_threads(busy_core, tables, method):
    runs = [
        [in_new_process("demo", method, threads)["time"] for threads in (0, 1)] for _ in range(2)
    ]
    default, alone = map(min, zip(*runs, strict=True))
    detail = f"{default:.1f} s against {alone:.1f} s"
    tables["busy machine"].judge(f"`{method}`", default / alone, "×", most=1.3, detail=detail)
