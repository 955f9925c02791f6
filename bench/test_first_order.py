"""How soon FISTA and L-BFGS reach the objective that their peers have after 1,500 iterations."""

import pytest
from measure import timed_peer
from peers import pyproximal_fista, scipy_lbfgs

import ttfill


@pytest.mark.parametrize(
    ("method", "peer", "name"),
    [("fista", pyproximal_fista, "PyProximal"), ("lbfgs", scipy_lbfgs, "SciPy")],
)
def test_time_to_the_peers_objective(paper, fastest, tables, method, peer, name):
    picks, grid, _ = paper
    peer_time, objective = timed_peer(lambda: peer(picks, grid))

    def stop(iteration):
        if iteration["objective"] <= objective:
            raise StopIteration

    time, result = fastest(
        lambda: ttfill.interpolate(picks, grid, method=method, preset="paper", callback=stop), 3
    )
    objectives = result.history["objective"]
    assert objectives[-1] <= objective
    detail = f"{time:.2f} s ({len(objectives)} iterations) against {peer_time:.1f} s"
    tables["first order"].judge(
        f"`{method}`: speed-up over {name}", peer_time / time, "×", least=3, detail=detail
    )
