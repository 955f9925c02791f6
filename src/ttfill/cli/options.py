"""The options that the commands share, in sections, and the help that shows them so."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ttfill._methods.registry import METHODS
from ttfill._methods.settings import W_STEPS
from ttfill._utils.messages import nearest_word
from ttfill.operators.layout import MATRICISATIONS

FILE = click.Path(dir_okay=False, path_type=Path)
_FILES = click.Path(path_type=Path)
_SECTIONS = ("Options", "Reading the picks", "The map", "The fit", "Tuning the paper's methods")


class _Option(click.Option):
    def __init__(self, *names: Any, section: int, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.section = section


class Command(click.Command):
    """Its help has its own options first, and its errors name the one option that was meant."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def section(option: click.Parameter) -> int:
            return option.section if isinstance(option, _Option) else 0

        options = [option for option in self.get_params(ctx) if isinstance(option, click.Option)]
        for number, members in itertools.groupby(sorted(options, key=section), section):
            with formatter.section(_SECTIONS[number]):
                rows = [row for option in members if (row := option.get_help_record(ctx))]
                formatter.write_dl(rows, col_max=26)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            flags = [f for p in self.get_params(ctx) for f in (*p.opts, *p.secondary_opts)]
            meant = nearest_word(error.option_name, [flag for flag in flags if flag[:2] == "--"])
            advice = f"Did you mean {meant}?" if meant else f"See {ctx.command_path} --help."
            raise click.UsageError(f"there is no option {error.option_name}. {advice}") from None


def output_option(help: str) -> Callable[..., Any]:
    return click.option("-o", "--output", type=FILE, required=True, help=help)


def numbers(counts: tuple[int, ...]) -> Callable[..., list[float] | None]:
    def parse(context: click.Context, option: click.Option, text: str | None) -> list[float] | None:
        if text is None:
            return None
        with contextlib.suppress(ValueError):
            if len(values := [float(part) for part in text.split("/")]) in counts:
                return values
        raise click.BadParameter(f"{text!r} is not of the form {option.metavar}")

    return parse


def _pairs(context: click.Context, option: click.Option, texts: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise click.BadParameter(f"each must be of the form {option.metavar}")
    return dict(text.split("=", 1) for text in texts)


_reading, _map, _fit, _paper = (
    functools.partial(click.option, cls=_Option, section=number) for number in range(1, 5)
)
METHOD = _fit(
    "--method",
    type=click.Choice([*METHODS]),
    help="cokrige is the most accurate and has error bars. The others are from the paper of "
    "Baraldi et al. (2019).  [default: cokrige]",
)
MEND = click.option(
    "--mend",
    is_flag=True,
    help="Take the clock errors off the picks' times, and change the labels that are surely wrong.",
)
_FORMS = " ".join(f"For {name}: {', '.join(m.forms)}." for name, m in METHODS.items() if m.forms)
SHARED = [
    click.argument("paths", metavar="PICKS...", type=_FILES, nargs=-1, required=True),
    _reading("--stations", type=_FILES,
             help="The station list: a table, StationXML or another program's list, or a folder "
             "of them."),
    _reading("--sources", type=_FILES,
             help="A table of the events, or hypoDD.reloc or GrowClust's catalogue. Its "
             "hypocentres and origin times replace any that PICKS has."),
    _reading("--phase", "phase_names", multiple=True, metavar="PHASE",
             help="Use only this phase. P includes Pg, Pn and the like. Can be repeated.  "
             "[default: every phase]"),
    _reading("--model", type=FILE,
             help="A layered velocity model, with top, Vp and perhaps Vs on each line, or that "
             "of VELEST, SEISAN or NonLinLoc. Residuals are then relative to it.  "
             "[default: a curve fitted to the picks]"),
    _reading("--column", "columns", multiple=True, metavar="NAME=HEADING", callback=_pairs,
             help="Say what an unusual heading means, as in source='Quake No.'. Can be repeated."),
    _reading("--weight-classes", is_flag=True,
             help="The weights are HYPO71 classes, in which 0 is best and 4 is unused."),
    _map("--region", metavar="W/E/S/N", callback=numbers((4,)),
         help="The edges of the grid, in the unit of --spacing.  [default: around the stations]"),
    _map("--degrees", is_flag=True, help="Read --region as longitudes and latitudes."),
    _map("--spacing", metavar="D[/DY]", callback=numbers((1, 2)),
         help="The distance between nodes: in km, or in the unit of x and y if they state none."),
    _map("--crs", help="The map projection, as in EPSG:32610.  [default: a local one]"),
    _fit("--robust/--no-robust", default=None,
         help="Whether outliers get less weight.  [default: yes]"),
    _fit("--joint/--no-joint", default=None,
         help="Whether cokriging fits P and S in one Earth.  [default: yes]"),
    _fit("--relocate/--no-relocate", default=None,
         help="Whether cokriging fits the events' hypocentres and origin times too.  "
         "[default: yes]"),
    _fit("--clocks/--no-clocks", default=None,
         help="Whether cokriging fits the errors of the stations' clocks too.  [default: yes]"),
    _fit("--form", type=click.Choice([form for m in METHODS.values() for form in m.forms]),
         metavar="FORM", help=f"Which variant of the method to use. {_FORMS}"),
    _fit("--tolerance", type=float, help="Stop iterating when the relative change is this small."),
    _fit("--max-iterations", type=int, help="Stop after this many iterations in any case."),
    _fit("--seed", type=int,
         help="Random seed for the bootstrap and the cross-validation folds.  [default: 0]"),
    _fit("--threads", type=int,
         help="How many threads to use.  [default: as many as the job can keep busy]"),
    _fit("--scheduler", metavar="ADDRESS", help="Share the work out on this Dask cluster."),
    _paper("--preset", type=click.Choice(["paper"]),
           help="Use the paper's parameters.  [default: choose them from the picks]"),
    _paper("--sigma", type=float,
           help="The misfit to allow: in uncertainties if the picks are weighted, or else in "
           "seconds."),
    _paper("--gamma", type=float, help="The larger it is, the less the maps are smoothed."),
    _paper("--eta", type=float, help="The smaller it is, the closer the maps are to low rank."),
    _paper("--lam", type=float, help="The weight of the misfit, for fista and lbfgs."),
    _paper("--tau", type=float, help="The bound on the nuclear norm, for low-rank."),
    _paper("--rank", type=int, help="The largest rank that the matrix of maps may have."),
    _paper("--matricisation", type=click.Choice(MATRICISATIONS),
           help="How the maps are laid out as one matrix."),
    _paper("--w-step", type=click.Choice(W_STEPS), help="Which linear solver updates the maps."),
    _paper("--weighted/--unweighted", default=None,
           help="Whether each pick is divided by its uncertainty.  [default: if it has one]"),
    _paper("--bootstrap", type=int, metavar="N",
           help="Get error bars by solving again on N random draws of the picks."),
]  # fmt: skip
