"""`ttfill demo`."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

import ttfill
from ttfill._data.columns import COLUMNS
from ttfill.cli import console
from ttfill.cli.job import save_figure


@click.command(short_help="Run every method on a synthetic survey.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="ttfill-demo",
    show_default=True,
    help="Folder for the picks, grid and picture.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the survey.")
def demo(output: Path, seed: int) -> None:  # fmt: skip
    """Make a volcano-like survey, run every method on it, and score them against the truth."""
    output.mkdir(parents=True, exist_ok=True)
    survey = ttfill.synthetic.survey(seed=seed)
    picks = survey.picks
    console.say(
        f"{len(picks):,} picks of {len(picks.sources)} sources at {len(picks.stations)} stations\n"
    )
    results: dict[str, ttfill.Result] = {}
    rows = []

    def run(label: str, method: str, **options: Any) -> dict[str, Any]:
        start = time.perf_counter()
        result = results[label] = ttfill.interpolate(picks, survey.grid, method=method, **options)
        errors = result.denoised - survey.clean, result.values - survey.truth
        rms = [f"{np.sqrt(np.mean(error**2)):.3f}" for error in errors]
        rows.append([label, f"{result.misfit:.2f}", f"{time.perf_counter() - start:.2f}", *rms])
        return result.parameters

    run("cokrige", "cokrige")
    # The survey has no outliers, so the formulations are spared the search for them.
    chosen = run("relax", "relax", robust=False)
    exact = {"sigma": _least_sigma(picks, survey.grid), "tolerance": 1e-4}
    run("relax, least σ", "relax", **chosen | exact)
    shared = {name: chosen[name] for name in ("gamma", "matricisation")}
    lam = results["relax"].history["lam"][-1]
    run("fista", "fista", lam=lam, tolerance=1e-5, **shared)
    run("lbfgs", "lbfgs", lam=lam, tolerance=1e-5, rank=chosen["rank"], **shared)
    run("smooth", "smooth", robust=False)
    run("low-rank", "low-rank", robust=False, tolerance=1e-4)
    console.table(["method", "misfit", "time (s)", "RMS at picks (s)", "RMS on grid (s)"], rows)

    console.say("\nThe misfit is in uncertainties. At the least σ, relax fits the noise as well.")

    ttfill.io.write_table(output / "picks.csv", {name: getattr(picks, name) for name in COLUMNS})
    ttfill.write(results["cokrige"], output / "grid.nc")
    save_figure(ttfill.plots.comparison(results, survey.truth), output / "demo.png")
    console.say(f"wrote picks.csv, grid.nc and demo.png in {output}")


def _least_sigma(picks: ttfill.Picks, grid: ttfill.Grid) -> float:
    """The paper's σ = 0, or a little more where stations crowd into one cell."""
    frame = picks.to_frame()
    where = picks.source_index, frame.x, frame.y, frame.uncertainty
    sampling = ttfill.operators.Sampling(grid, len(picks.sources), *where)
    return 1.05 * sampling.smallest_misfit(frame.residual.to_numpy())
