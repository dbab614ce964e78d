"""``kelvolt dispatch``."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kelvolt import options as choices
from kelvolt.cli.display import print_summary, progress_line
from kelvolt.cli.process import loading_library
from kelvolt.cli.shared import Scheduler, Threads, Workers
from kelvolt.options import Options

if TYPE_CHECKING:
    from kelvolt.dispatch.output.result import Result


def _option(text: str, **more: Any) -> Any:
    return typer.Option(help=text, **more)


def command(
    case: Annotated[
        Path | None, typer.Argument(help="A case folder or workbook; the example town without one.")
    ] = None,
    out: Annotated[Path, _option("The folder, or .xlsx file, for the result.")] = Path("result"),
    flow: Annotated[choices.Flow, _option("May pipe flows change by period?")] = Options.flow,
    uncertainty: Annotated[
        choices.Uncertainty | None,
        _option("How wind errors are treated.  [default: conditional; none without history]"),
    ] = None,
    radius: Annotated[
        str,
        _option(
            "Of the ambiguity set, as a share of wind capacity; auto finds the cheapest setting"
            " that keeps the risk.",
            metavar="NUMBER|auto",
        ),
    ] = str(Options.radius),
    confidence: Annotated[
        float | None, _option("Set the radius from this confidence level, such as 0.95.")
    ] = None,
    risk: Annotated[
        float, _option("Allowed probability of short reserves, and of an overload.")
    ] = Options.risk,
    line_risk: Annotated[
        float | None, _option("Allowed probability of an overload.  [default: --risk]")
    ] = None,
    trimming: Annotated[
        float | None, _option("Share of history that a conditional set keeps.  [default: N^-0.1]")
    ] = None,
    reserve_form: Annotated[
        choices.ReserveForm | None, _option("The form of the reserve constraint.  [default: cvar]")
    ] = None,
    ramp_guard: Annotated[
        choices.RampGuard | None,
        _option("Ramps hold over the box of wind errors, or the reserves held.  [default: box]"),
    ] = None,
    wind_floor: Annotated[
        choices.WindFloor | None,
        _option("zero: a curtailed farm delivers nothing at worst.  [default: none]"),
    ] = None,
    security: Annotated[
        choices.Security, _option("n-1: lines keep their emergency limits after any one is lost.")
    ] = Options.security,
    samples: Annotated[
        choices.Samples, _option("Which samples of history to use.")
    ] = Options.samples,
    extreme_share: Annotated[
        float, _option("The probability of each tail whose samples are extreme.")
    ] = Options.extreme_share,
    extreme_ramp: Annotated[
        float | None,
        _option("A greater change of error, per unit, is extreme.  [default: its 95 % quantile]"),
    ] = None,
    robust_share: Annotated[
        float, _option("The share of the forecast that robust guards.")
    ] = Options.robust_share,
    segments: Annotated[int, _option("Segments of each pipe.")] = Options.segments,
    cost_pieces: Annotated[int, _option("Chords of each quadratic cost.")] = Options.cost_pieces,
    pipe_model: Annotated[
        choices.PipeModel, _option("How heat travels along a pipe.")
    ] = Options.pipe_model,
    loops: Annotated[
        choices.Loops, _option("Loop flows follow the pressure law, or valves set them.")
    ] = Options.loops,
    directions: Annotated[
        choices.Directions, _option("Pipes may run either way, or only as they are drawn.")
    ] = Options.directions,
    operation: Annotated[
        choices.Operation,
        _option(
            "heat-led: fixed supply temperature, no storage in pipes. usual: the heating curve."
        ),
    ] = Options.operation,
    commitment: Annotated[
        choices.Commitment, _option("Do load scenarios share one commitment?")
    ] = Options.commitment,
    wind_below: Annotated[
        float, _option("Allow for wind this share below the forecast.")
    ] = Options.wind_below,
    wind_above: Annotated[
        float, _option("Allow for wind this share above the forecast.")
    ] = Options.wind_above,
    load_margin: Annotated[
        str,
        _option(
            "Keep the heat network's limits at loads this share higher or lower; auto takes it"
            " from past forecast errors and --risk.",
            metavar="NUMBER|auto",
        ),
    ] = str(Options.load_margin),
    load_history: Annotated[
        Path | None, _option("For auto: a time series of each heat PROFILE and PROFILE_actual.")
    ] = None,
    shed_power_cost: Annotated[
        float | None, _option("Allow shedding of electric load at this price per MWh.")
    ] = None,
    shed_heat_cost: Annotated[
        float | None, _option("Allow shedding of heat load at this price per MWh.")
    ] = None,
    method: Annotated[choices.Method, _option("The algorithm.")] = Options.method,
    shrink: Annotated[
        float | None, _option("McCormick: the first box's share of each flow and temperature.")
    ] = None,
    shrink_step: Annotated[
        float | None, _option("McCormick: that share falls by this much in each round.")
    ] = None,
    gap: Annotated[float, _option("Stop once the proven gap is this fraction.")] = Options.gap,
    time_limit: Annotated[
        float | None, _option("Seconds. It and Ctrl-C keep the best audited schedule.")
    ] = None,
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    state: Annotated[
        Path | None,
        _option("Begin where this earlier result, or this log of the plants, ends; not cyclic."),
    ] = None,
    start: Annotated[Path | None, _option("An earlier result to begin the search from.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Also show the bound, the audit and the timings.")
    ] = False,
) -> None:
    """Schedule the grid and the heat network for the day ahead."""
    chosen = {k: v for k, v in locals().items() if k not in ("case", "quiet", "verbose")}
    with loading_library():
        from kelvolt.case.clock import span_text
        from kelvolt.dispatch.api import as_case, dispatch

    for name in ("radius", "load_margin"):
        with suppress(ValueError):  # dispatch takes "auto", and explains any other word
            chosen[name] = float(chosen[name])
    loaded = as_case(case)
    with progress_line(quiet, verbose) as progress:
        result = dispatch(loaded, **chosen, progress=progress)
    rows = [*summary_rows(result), *(solver_rows(result) if verbose else [])]
    title = f"{result.name}: {span_text(loaded)}"
    print_summary(title, [*rows, ("Written to", str(out))], result.notes)


def summary_rows(result: "Result") -> list[tuple[str, str]]:
    from kelvolt.dispatch.output.summary import answers, energies

    rows = [
        (one.label, one.value + f" ({one.detail})" * bool(one.detail)) for one in answers(result)
    ]
    if risk := result.details.get("risk"):
        options = result.options
        for label, kind, level in (
            ("Reserves short", "reserves", options.risk),
            ("Lines overloaded", "lines", options.risk_of_lines),
        ):
            if kind == "lines" and not len(result.tables.get("lines", ())):
                continue
            estimate = "{value:.1%} of hours ({low:.1%} to {high:.1%})".format(**risk[kind])
            promised = f"; promised {level:.1%}" if options.promised_risk else ""
            rows.append((label, f"about {estimate}{promised}"))
    return rows + energies(result)


def solver_rows(result: "Result") -> list[tuple[str, str]]:
    from kelvolt.dispatch.output.summary import kind_of_cost, money

    rows = [("Status", result.status)]
    if result.cost is not None:
        rows.append(("Cost by kind", money(result.cost)))
        rows += [(f"  {kind_of_cost(kind)}", money(x)) for kind, x in result.costs.items() if x]
        if result.lower_bound is not None:
            rows.append(("Lower bound", money(result.lower_bound)))
        rows.append(("Audit", "worst violations, each in its own unit and within its allowance"))
        rows += [(f"  {check}", f"{x:.2g}") for check, x in sorted(result.audit.items())]
    rows.append(("Seconds", f"{result.seconds:.2f}"))
    return rows + [(f"  {phase}", f"{x:.2f}") for phase, x in result.phases.items()]
