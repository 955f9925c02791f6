"""Running compilers, and the programs that they make."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CASES = Path(__file__).parents[1] / "cases" / "embedding"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def run(command, folder, **environment):
    """It must succeed. A variable that is given as None is unset."""
    words = shlex.split(command)
    if not shutil.which(words[0]) and "/" not in words[0]:
        pytest.skip(f"{words[0]} is not installed")
    done = subprocess.run(
        words,
        cwd=folder,
        env={name: text for name, text in (ENVIRONMENT | environment).items() if text is not None},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def output(command, folder, **environment):
    """The lines that a program prints. Nothing may reach its standard error."""
    done = run(command, folder, **environment)
    assert not done.stderr
    return done.stdout.splitlines()
