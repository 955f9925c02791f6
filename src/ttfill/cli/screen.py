"""`ttfill screen`."""

from pathlib import Path

import click
import numpy as np

import ttfill
from ttfill._methods.spread import OUTLIER
from ttfill._results.screening import score_columns
from ttfill._utils import checks
from ttfill._utils.files import require_writable
from ttfill.cli import console
from ttfill.cli.faults import list_faults, say_what_changed
from ttfill.cli.job import Job, check_figure, job_options, require_different, save_figure
from ttfill.cli.options import FILE, MEND, METHOD, Command, output_option
from ttfill.io.writing.screened import screened_format

_NAMES = ("first", "last", "sure")
_NUMBERS = ("shift", "start", "end", "east", "north", "down", "factor", "start_shift", "end_shift")


@click.command(cls=Command)
@job_options
@output_option(
    "The catalogue without its outliers, as .pha or .csv. With another name, a table, a .pha or a "
    "src_rec file keeps the format that came in."
)
@click.option(
    "--scores", type=FILE, help="Also write how far each pick is from its prediction, as CSV."
)
@click.option("--faults", type=FILE, help="Also write all the faults, as CSV.")
@click.option("--plot", type=FILE, help="Also draw the faults on one page (.png, .pdf, .svg).")
@click.option(
    "--threshold",
    type=float,
    default=OUTLIER,
    show_default=True,
    help="A pick is an outlier if it misses its prediction by more standard deviations than this.",
)
@click.option("--down-weight", is_flag=True, help="Lower the outliers' weights, and drop none.")
@MEND
@METHOD
def screen(
    job: Job,
    output: Path,
    scores: Path | None,
    faults: Path | None,
    plot: Path | None,
    threshold: float,
    down_weight: bool,
    mend: bool,
    method: str | None,
) -> None:
    """Predict each of the PICKS from the others, and write the catalogue without its outliers.

    It also names what a person should look at: clocks that were off, stations that are misplaced,
    swapped or noisy, events that are mislocated, mistimed or false, and picks with the other wave's
    label.
    """
    checks.number("--threshold", threshold)
    require_different({"--output": output, "--scores": scores, "--faults": faults, "--plot": plot})
    check_figure(plot, job.inputs)
    for path in filter(None, (scores, faults)):
        require_writable(path, job.inputs)
    screened_format(job.picks.catalogue, output, job.inputs)

    screening = ttfill.screen(job.solve(method, job.phases), threshold=threshold, mend=mend)
    list_faults(screening.faults)
    written = ttfill.write_screened(screening, output, down_weight=down_weight, inputs=job.inputs)
    fate = "weighted down" if down_weight else "dropped"
    console.say(f"wrote {output}: {written.observed:,} picks; {screening.outliers.sum():,} {fate}")
    if unfitted := np.isnan(screening.scores).sum():
        console.say(f"{unfitted:,} of those picks were not in the fit, and have no score")
    say_what_changed(screening)
    if written.station_list is not None:
        console.say(f"wrote {written.station_list}: its stations")
    if scores is not None:
        ttfill.io.write_table(scores, score_columns(screening))
    if faults is not None:
        _write_faults(screening.faults, faults)
    if plot is not None:
        save_figure(ttfill.plots.screening(screening), plot)
    for path in filter(None, (scores, faults, plot)):
        console.say(f"wrote {path}")


def _write_faults(faults: list["ttfill.Fault"], path: Path) -> None:
    columns = {
        "kind": [fault.kind for fault in faults],
        "stations": [" ".join(map(str, fault.stations)) for fault in faults],
        "sources": [" ".join(map(str, fault.sources)) for fault in faults],
        "message": [fault.message for fault in faults],
    }
    figures = {name: [str(fault.figures.get(name, "")) for fault in faults] for name in _NAMES}
    numbers = {name: [fault.figures.get(name, np.nan) for fault in faults] for name in _NUMBERS}
    ttfill.io.write_table(path, columns | figures | numbers)
