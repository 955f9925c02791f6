"""Programs that start Python themselves, hold its lock, and end it."""

import sysconfig

import pytest
from programs import CASES, output

COMPILER = f"cc -pthread -I{sysconfig.get_path('include')}"
LIBPYTHON = "-L{LIBDIR} -Wl,-rpath,{LIBDIR} -lpython{LDVERSION}".format_map(
    sysconfig.get_config_vars()
)
ENDED = "10 this program has ended its Python"


@pytest.fixture
def scene(built, fitted):
    program = built(COMPILER, "own_python.c", LIBPYTHON)
    return lambda name: [line.partition(",")[0] for line in output(f"{program} {name}", fitted)]


@pytest.mark.parametrize("mode", ["solve", "scores", "load", "restart"])
def test_a_call_after_the_end_is_a_status(built, fitted, mode):
    (said,) = output(f"{built(COMPILER, CASES / 'finalise.c', LIBPYTHON)} {mode} fit.nc", fitted)
    assert said.startswith(f"status {ENDED}")


@pytest.mark.parametrize("name", ["ended", "restarted"])
def test_every_call_is_safe_after_the_end(scene, name):
    calls = "solve", "scores", "reweigh", "pick", "load", "create"
    refused = [f"{call} {ENDED}" for call in calls]
    assert scene(name) == ["load 0", *refused, "warnings ", "free 0"]


def test_a_python_that_ended_before_the_first_call_is_not_started_again(scene):
    assert scene("ended_first") == [f"load {ENDED}"]


def test_python_can_end_before_a_thread_that_called(scene):
    assert scene("outlived") == ["load 0"]


def test_the_end_waits_for_a_call_to_return(scene):
    (said,) = scene("ended_in_a_call")
    assert said.startswith("load ")  # it may fail, since an ending Python starts no threads


def test_the_states_of_threads_that_ended_are_deleted(scene):
    assert scene("passing_threads") == ["load 0"] * 4 + ["states 1"]


def test_a_thread_may_take_and_release_the_gil_around_each_call(scene):
    assert scene("borrowed_state") == ["load 0"] * 2


def test_a_caller_may_hold_the_gil_while_another_thread_starts_the_library(scene):
    assert scene("racing") == ["load 0"] * 2
