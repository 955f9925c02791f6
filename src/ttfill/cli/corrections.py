"""`ttfill corrections`."""

from pathlib import Path

import click

import ttfill
from ttfill._api.corrections import checked_volume
from ttfill._results.corrections import volume_of
from ttfill.cli import console
from ttfill.cli.job import Job, job_options
from ttfill.cli.options import METHOD, Command, numbers, output_option
from ttfill.errors import InputError
from ttfill.io.writing.corrections import FORMATS, corrections_format


@click.command(cls=Command, short_help="Write station corrections for a locator.")
@job_options
@output_option(
    "The file to write: static terms (.csv) or volumes (.nc). For NonLinLoc's grids, how "
    "their names begin."
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS),
    help="For NonLinLoc, locdelay writes static terms and nll writes time grids.  "
    "[default: by the output's name]",
)
@click.option(
    "--volume",
    metavar="W/E/S/N/TOP/BOTTOM",
    callback=numbers((6,)),
    help="The edges of the volume, in km.  [default: all the events, with a margin]",
)
@click.option(
    "--cell",
    type=float,
    help="The distance between its nodes, in km.  [default: about 40,000 nodes]",
)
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
            "--region and --spacing are for maps. Volumes take --volume and --cell, and static "
            "terms take none of the four"
        )
    found = ttfill.corrections(job.solve(method, job.phases), volume=volume, cell=cell)
    if not static:
        shape, cell = " × ".join(map(str, volume_of(found).shape)), volume_of(found).cell
        console.say(f"volume: {shape} nodes, {cell:g} km apart")
    first, *grids = ttfill.write_corrections(found, output, format=kind, std=std, inputs=job.inputs)
    console.say(f"wrote {first}" + f" and {len(grids) // 2:,} time grids beside it" * bool(grids))
