"""``kelvolt.dispatch``."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Literal, cast

from kelvolt.case import Case, read_case
from kelvolt.case.io.series.reader import SeriesSource
from kelvolt.case.io.storage import PathLike
from kelvolt.dispatch.footprint import refuse_what_cannot_fit
from kelvolt.dispatch.load_margin import margin_from_history
from kelvolt.dispatch.logs import is_log, start_from_log
from kelvolt.dispatch.misfit import misfits
from kelvolt.dispatch.output.result import Result, read_result
from kelvolt.dispatch.output.sheet import with_sheet
from kelvolt.dispatch.review import with_audited_state
from kelvolt.dispatch.scenarios.days import solve_scenarios
from kelvolt.dispatch.state import Tables, end_of, starting_from, with_states
from kelvolt.dispatch.wind.easing import EASED, Easing
from kelvolt.dispatch.wind.risk_level import solve_at_radius, solve_calibrated
from kelvolt.errors import Fault, InputError, warn
from kelvolt.options import (
    Commitment,
    Directions,
    Flow,
    Loops,
    Method,
    Operation,
    Options,
    PipeModel,
    RampGuard,
    ReserveForm,
    Samples,
    Security,
    Uncertainty,
    WindFloor,
)
from kelvolt.run import Progress, Run


def dispatch(
    case: Case | PathLike | None = None,
    *,
    flow: Flow = Options.flow,
    uncertainty: Uncertainty | None = None,
    radius: float | Literal["auto"] = Options.radius,
    confidence: float | None = None,
    risk: float = Options.risk,
    line_risk: float | None = None,
    trimming: float | None = None,
    reserve_form: ReserveForm | None = None,
    ramp_guard: RampGuard | None = None,
    wind_floor: WindFloor | None = None,
    security: Security = Options.security,
    samples: Samples = Options.samples,
    extreme_share: float = Options.extreme_share,
    extreme_ramp: float | None = None,
    robust_share: float = Options.robust_share,
    segments: int = Options.segments,
    cost_pieces: int = Options.cost_pieces,
    pipe_model: PipeModel = Options.pipe_model,
    loops: Loops = Options.loops,
    directions: Directions = Options.directions,
    operation: Operation = Options.operation,
    commitment: Commitment = Options.commitment,
    wind_below: float = Options.wind_below,
    wind_above: float = Options.wind_above,
    load_margin: float | Literal["auto"] = Options.load_margin,
    load_history: SeriesSource | None = None,
    shed_power_cost: float | None = None,
    shed_heat_cost: float | None = None,
    method: Method = Options.method,
    shrink: float | None = None,
    shrink_step: float | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    state: Result | SeriesSource | None = None,
    start: Result | PathLike | None = None,
    out: PathLike | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Find the cheapest schedule that passes the audit, with a proven lower bound on its cost.

    If the wind's errors leave none, and neither ``ramp_guard`` nor ``wind_floor`` is given, those
    two and an open ``reserve_form`` are eased at the same risk level. A note then says so.

    Args:
        case: A case or its path. Without one, the example town.
        flow: Whether pipe flows may change from period to period.
        uncertainty: How wind errors are treated: "conditional" by default, or "none" if the case
            has no wind history.
        radius: Of the ambiguity set, as a share of the wind capacity. "auto" picks the cheapest
            radius, trimming and reserve form whose cross-validated rate keeps the risk level.
        confidence: Sets the radius by a published formula. For independent samples, it is the
            chance that the worst mean of any one fixed loss is at least its true mean.
        risk: The allowed probability that reserves fall short, and that a line overloads.
        line_risk: The allowed probability that a line overloads, if it differs from ``risk``.
        trimming: The share of the history that a conditional set keeps; N^0.9 of N by default.
        reserve_form: The reserve constraint as a "cvar" (the default), or as the exact "band".
        ramp_guard: Ramps hold for answers to the whole "box" of errors (the default), or as far
            as the "reserves" held.
        wind_floor: With "zero" a curtailed farm delivers nothing at worst. With "none" (the
            default) its whole error counts, as if it could draw power.
        security: With "n-1", every line keeps its `emergency_limit_mw` after the loss of any one
            line, at the forecast. Outages that would island a bus are listed and left out.
        samples: Use all the history, only its extremes, or only the rest.
        extreme_share: A sample is extreme if its error lies in either tail of this probability.
        extreme_ramp: It is also extreme if its error has changed by more than this share of the
            wind capacity; by default, by more than 95 % of samples have.
        robust_share: The "robust" uncertainty guards errors up to this share of the forecast.
        segments: Of each pipe, in the upwind scheme.
        cost_pieces: Chords of each generator's quadratic cost.
        pipe_model: How heat travels along a pipe.
        loops: Whether flows round a loop follow the pressure law, or valves set them freely.
        directions: "drawn" lets supply water run only from each pipe's from_node to its to_node.
        operation: "heat-led" holds supply temperatures and does not use the pipes as a store.
            "usual" holds them at `usual_supply_c`, in a case whose loads have a `return_c`.
        commitment: Whether load scenarios share one commitment.
        wind_below: Allow for wind this share below the forecast.
        wind_above: Allow for wind this share above the forecast.
        load_margin: In a case whose loads have a `return_c`: the heat network's limits also hold
            when every heat load is this share higher or lower. "auto" takes the share that past
            forecast errors passed for no more than ``risk`` of the time.
        load_history: For "auto": a time series with each heat PROFILE and PROFILE_actual. By
            default the case's own profiles.
        shed_power_cost: Per MWh. With a price, electric load may be shed.
        shed_heat_cost: Per MWh. With a price, heat load may be shed.
        method: The algorithm.
        shrink: For adaptive and tightening McCormick: the first box lies within this share of each
            flow and temperature.
        shrink_step: That share falls by this much in each round. By default it is halved.
        gap: Stop as soon as the cost is proven within this fraction of the best possible.
        time_limit: In seconds. It and Ctrl-C keep the best audited schedule so far.
        threads: The most to use; all cores by default. The result does not depend on it.
        workers: Local processes for load scenarios; one for each core by default.
        scheduler: The address of a Dask scheduler to run load scenarios on instead.
        state: The result of the run before, or its folder. This run begins where that one ended,
            in place of a cyclic day, and searches from its schedule. Or a log of the plants over
            the last day, as a file or frame, from which the water in the pipes is estimated.
        start: An earlier result on the same network, or its folder, to begin the search from.
        out: A folder, or an .xlsx file, to save the result to.
        progress: Called with the phase, cost and bound as they change.

    Raises:
        InputError: for bad input or options.
        NoSolutionError: if there is no schedule. It says whether that is proven, and what blocks.
    """
    given = locals()
    case = as_case(case)
    start = None if start is None else as_result(start)
    began: Tables = {}
    notes = [str(doubt) for doubt in case.warnings]
    if is_log(state):
        began, notes = start_from_log(case, cast(SeriesSource, state))
        case = starting_from(case, began)[0]
    elif state is not None:
        state = as_result(cast(Result | PathLike, state))
        began, start = end_of(state), start or state
        doubts = misfits(case, state)
        case, changes = starting_from(case, began)
        notes += doubts + changes
        warn(doubts + changes)
    chosen = {field.name: given[field.name] for field in fields(Options)}
    calibrate = isinstance(radius, str) and radius == "auto"
    chosen["radius"] = Options.radius if calibrate else radius
    fixed = [name for name in EASED if chosen[name]]
    chosen |= {name: getattr(Options, name) for name in EASED if name not in fixed}
    chosen["uncertainty"] = _uncertainty(case, uncertainty)
    if isinstance(load_margin, str) and load_margin == "auto":
        chosen["load_margin"], note = margin_from_history(
            case, load_history, Options(risk=risk).risk
        )
        notes.append(note)
    elif load_history is not None:
        raise InputError(Fault("a load history is used only by the load margin auto", "Add that"))
    options = Options(**chosen)
    refuse_what_cannot_fit(case, out)
    guarded = calibrate or confidence or radius != Options.radius
    guarded = guarded or (risk != Options.risk and load_margin != "auto")
    if guarded and uncertainty is None and options.uncertainty == "none":
        notes.append("The case has no wind history, so no reserves are held and no risk is kept.")
        warn(notes[-1:])
    run = Run(options.time_limit, progress)
    solve = partial(
        solve_scenarios, case, run=run, start=start, workers=workers, scheduler=scheduler
    )
    with run.catching_interrupt():
        if calibrate:  # a radius is chosen for one form of the reserves
            easing = Easing(case, solve, [*fixed, "reserve_form"], run)
            result = solve_calibrated(case, options, reserve_form, easing, run)
        else:
            result = solve_at_radius(case, options, Easing(case, solve, fixed, run))
    result = with_states(case, replace(result, notes=(*result.notes, *notes)), began)
    result = with_audited_state(case, with_sheet(case, result))
    if out is not None:
        result.save(out)
    return result


def as_case(case: Case | PathLike | None) -> Case:
    if case is None:
        from kelvolt.examples import example  # most runs have a case, and this is slow to import

        return example()
    return case if isinstance(case, Case) else read_case(case)


def as_result(result: Result | PathLike) -> Result:
    return result if isinstance(result, Result) else read_result(result)


def _uncertainty(case: Case, wanted: Uncertainty | None) -> Uncertainty:
    if not case.wind_history.empty:
        return wanted or "conditional"
    if wanted in ("conditional", "wasserstein", "stochastic"):
        problem = f"{wanted} uncertainty needs a history of wind, and the case has none"
        raise InputError(Fault(problem, "Add the table, or choose none", "wind_history.csv"))
    return wanted or "none"
