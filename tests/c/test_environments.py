"""Finding Python and its packages, whatever the environment's variables say."""

import os
import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from programs import output

import ttfill

PACKAGES = Path(np.__file__).parents[1]
STARTED = ["8 C default", "cannot read absent.nc: there is no such file"]


@pytest.mark.parametrize(
    "environment",
    [
        {},
        {"PATH": "/nowhere", "LC_ALL": "C.UTF-8"},
        {"PYTHONHOME": "/nowhere"},
        {"PYTHONPATH": "foreign"},
        {"PYTHONEXECUTABLE": "/nowhere/python", "PYTHONPLATLIBDIR": "nowhere"},
        {"PYTHONVERBOSE": "1", "PYTHONPROFILEIMPORTTIME": "1", "PYTHONWARNINGS": "nonsense"},
        {"PYTHONMALLOC": "nonsense", "PYTHONIOENCODING": "nonsense", "PYTHONHASHSEED": "nonsense"},
    ],
    ids="+".join,
)
def test_variables_for_another_python_do_no_harm(built, tmp_path, environment):
    (tmp_path / "foreign").mkdir()
    for module in ("encodings", "numpy", "sitecustomize", "ttfill"):
        (tmp_path / "foreign" / f"{module}.py").write_text("print 'for Python 2'")
    assert output(str(built("cc", "guest.c")), tmp_path, **environment) == STARTED


@pytest.mark.parametrize(
    ("python", "message"),
    [
        ("/nowhere/python", "cannot find Python: set TTFILL_PYTHON"),
        ("bin/python", "cannot load libpython"),
    ],
)
def test_a_missing_python_is_a_status(built, tmp_path, python, message):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "python").touch(0o755)
    status, said = output(str(built("cc", "guest.c")), tmp_path, TTFILL_PYTHON=python)
    assert status == "10 C default"
    assert message in said


@pytest.fixture
def bare(built, tmp_path):
    """Runs a program for which ttfill lies in a folder of its own, and Python has no packages."""
    shutil.copytree(Path(ttfill.__file__).parent, tmp_path / "site" / "ttfill")
    venv.create(tmp_path / "bare", symlinks=True)
    own = {
        "LD_LIBRARY_PATH": str(tmp_path / "site" / "ttfill" / "c"),
        "TTFILL_PYTHON": "bare/bin/python",
        "PYTHONPATH": None,
    }
    return lambda **more: output(str(built("cc", "guest.c")), tmp_path, **own | more)


def test_pythonpath_supplies_what_the_environment_lacks(bare):
    assert bare() == ["10 C default", "cannot import ttfill: No module named 'numpy'"]
    assert bare(PYTHONPATH=f"nowhere{os.pathsep}{PACKAGES}") == STARTED


def test_the_users_own_packages_are_found(bare, tmp_path):
    site = Path(sysconfig.get_path("purelib", "posix_user", {"userbase": tmp_path / "user"}))
    site.parent.mkdir(parents=True)
    site.symlink_to(PACKAGES)
    user = {"TTFILL_PYTHON": os.path.realpath(sys.executable), "PYTHONUSERBASE": "user"}
    assert bare(**user) == STARTED
