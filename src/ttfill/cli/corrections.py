"""`ttfill corrections`."""

from pathlib import Path

import click

import ttfill
from ttfill._api.corrections import checked_volume
from ttfill._results.corrections import volume_of
from ttfill.cli import console
from ttfill.cli.job import FILE, METHOD, Job, job_options, numbers
from ttfill.errors import InputError
from ttfill.io.corrections import FORMATS, corrections_format


@click.command(short_help="Write station corrections for a locator.")
@job_options
@click.option(
    "-o",
    "--output",
    type=FILE,
    required=True,
    help="Static terms (.csv), volumes (.nc), or the root of the names of NonLinLoc's grids.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS),
    help="locdelay is static terms for NonLinLoc, and nll its time grids.  [default: by the name]",
)
@click.option(
    "--volume",
    metavar="W/E/S/N/TOP/BOTTOM",
    callback=numbers((6,)),
    help="Edges of the volume, in km.  [default: all the events, with a margin]",
)
@click.option("--cell", type=float, help="Km between its nodes.  [default: about 40,000 nodes]")
@click.option("--std/--no-std", default=True, help="Whether NetCDF volumes get error bars.")
@METHOD
def corrections(
    job: Job,
    output: Path,
    kind: str | None,
    volume: list[float] | None,
    cell: float | None,
    std: bool,
    method: str | None,
) -> None:
    """Write what a locator should add to its travel times, as learnt from PICKS.

    Static terms are one delay for each station and phase; give --model for them, so that they are
    relative to the locator's own model. Volumes hold a correction and a corrected time for every
    trial hypocentre, and do better.
    """
    kind = corrections_format(output, kind, job.inputs)
    checked_volume(volume, cell)
    static = kind in ("csv", "locdelay")
    if job.region or job.spacing or (static and (volume or cell)):
        raise InputError(
            "static terms have no grid, and that of volumes is set by --volume and --cell"
        )
    found = ttfill.corrections(job.solve(method, job.phases), volume=volume, cell=cell)
    if not static:
        shape, cell = " × ".join(map(str, volume_of(found).shape)), volume_of(found).cell
        console.say(f"volume: {shape} nodes, {cell:g} km apart")
    first, *grids = ttfill.write_corrections(found, output, format=kind, std=std, inputs=job.inputs)
    console.say(f"wrote {first}" + f" and {len(grids) // 2:,} time grids beside it" * bool(grids))
