"""Types of the compiled kernels, in one section for each file of bindings/."""

from kelvolt.arrays import Bools, Floats, Ints

# bindings/commitment.cpp

class Generators:
    def __init__(
        self, by_unit: Floats, by_period: Floats, span: Floats, slopes: Floats, heights: Floats, /
    ) -> None: ...
    def add_surcharge(self, unit: int, after: int, cost: Floats, /) -> None: ...
    def plan(self, prices: Floats, bounds: Bools, /) -> tuple[Floats, Ints, Floats]: ...

# bindings/heat.cpp

class HeatNetwork:
    def __init__(
        self,
        nodes: int,
        segments: int,
        model: str,
        heat_capacity: float,
        step_seconds: float,
        tail: Ints,
        head: Ints,
        water: Floats,
        loss: Floats,
        coupling: Floats,
        sources: Ints,
        loads: Ints,
        ambient: Floats,
        demand: Floats,
        start: Floats,
        direction: Ints,
        charging: Ints,
        limits_segments: bool,
    ) -> None: ...
    @property
    def order(self) -> Ints: ...
    def tighten(
        self,
        intervals: dict[str, Floats],
        least_size: Floats,
        mesh: Ints,
        constant_flow: bool,
        passes: int,
    ) -> tuple[bool, dict[str, Floats]]: ...

class HeatSweeps:
    def __init__(self, network: HeatNetwork) -> None: ...
    def set_flows(
        self, flow: Floats, source_flow: Floats, load_flow: Floats, demand: Floats
    ) -> None: ...
    def run(self, outlet: Floats, segments: bool = False) -> dict[str, Floats]: ...

class HeatSearch:
    controls: Floats
    def __init__(
        self,
        network: HeatNetwork,
        lower: Floats,
        upper: Floats,
        open: Bools,
        tied: Bools,
        system: Ints,
        shed_price: float | None,
        counted_store: Floats,
        pressure: dict[str, object],
        limits: dict[str, tuple[Floats, ...]],
        threads: int,
        lanes: int,
    ) -> None: ...
    def set_offer(self, wanted: Floats, price: Floats, pump_price: Floats, rho: Floats) -> None: ...
    def set_lower(self, lower: Floats) -> None: ...
    def precondition(self, diagonal: Floats) -> None: ...
    def objective(self) -> tuple[float, Floats]: ...
    def descend(self, steps: int, tolerance: float) -> int: ...
    def update_multipliers(self, growth: float, stiffening: float = 1.0) -> None: ...
    def quantity(self, name: str) -> Floats: ...

# bindings/hydraulics.cpp

class Hydraulics:
    def __init__(
        self,
        nodes: int,
        from_node: Ints,
        to_node: Ints,
        length: Floats,
        diameter: Floats,
        roughness: Floats,
        density: float,
        viscosity: float,
        /,
    ) -> None: ...
    def solve(self, injection: Floats, /) -> tuple[Floats, Floats]: ...
    def drops(self, flow: Floats, /) -> tuple[Floats, Floats]: ...
    def friction(self) -> Floats: ...
    def loops(self) -> int: ...
    def network(self) -> Ints: ...

# bindings/rows.cpp

def network_rows(
    network: HeatNetwork,
    flow: Floats,
    source_flow: Floats,
    load_flow: Floats,
    demand: Floats,
    first_column: int,
    /,
) -> tuple[Floats, Ints, Ints, Floats]: ...

# bindings/setpoints.cpp

class SetPointSimulator:
    def __init__(
        self,
        *,
        ends: Ints,
        pipes: Floats,
        branches: int,
        network: Ints,
        plants: Ints,
        load_nodes: Ints,
        loads: Floats,
        ambient: Floats,
        demand: Floats,
        law: Floats,
        charging: Floats,
        heat_capacity: float,
        density: float,
        viscosity: float,
        period_seconds: float,
        windows: int,
        closing_period: int,
        pumped: bool,
        steps_per_window: int,
        anticipates: bool,
    ) -> None: ...
    def fill(self, temperatures: Floats, /) -> None: ...
    def run(self, settings: Floats, /) -> Floats: ...
    def cycle(
        self, settings: Floats, tolerance: float, most_passes: int, /
    ) -> tuple[Floats, int]: ...
    def jacobian(
        self,
        settings: Floats,
        direction: Ints,
        gain: Floats,
        directions: int,
        rows: Ints,
        beyond: int,
        forgotten: float,
        threads: int,
        /,
    ) -> Floats: ...
    def gauge_starts(self) -> list[tuple[str, int]]: ...

# bindings/transient.cpp

class Transient:
    def __init__(
        self,
        hydraulics: Hydraulics,
        heat_capacity: float,
        density: float,
        viscosity: float,
        builds: Floats,
        usual_flows: Floats,
        short_steps: bool,
        /,
    ) -> None: ...
    def fill(self, pipe: int, temperatures: Floats, /) -> None: ...
    def settle(self, settings: Floats, ambient: float, /) -> None: ...
    def advance(
        self, settings: Floats, ambient: float, seconds: float, /
    ) -> tuple[Floats, Floats]: ...
    def state(self, segments: int, /) -> Floats: ...
    def stored(self) -> float: ...

# bindings/parametric.cpp

class StoreSamples:
    def __init__(self, values: Floats) -> None: ...

class Store:
    def __init__(self, charge: float, discharge: float, usable: float, hours: float) -> None: ...
    def shed(self, renewable: StoreSamples, load: StoreSamples, sizes: Floats) -> Floats: ...
    def curtailed_cycling(self, output: StoreSamples, sizes: Floats) -> Floats: ...
    def curtailed(self, output: StoreSamples, sizes: Floats, low: float, high: float) -> Floats: ...

class DenseLp:
    def __init__(self, columns: int) -> None: ...
    def set_columns(self, cost: Floats, lower: Floats, upper: Floats) -> None: ...
    def add_row(self, row: Floats, limit: float) -> None: ...
    def delete_rows(self, first: int, count: int) -> None: ...
    def solve(self) -> bool: ...
    def x(self) -> Floats: ...

class Regions:
    pieces: list[list[float]]
    corners: list[list[list[float]]]
    complete: bool

def enumerate_regions(dimension: int, oracle: object, most_corners: int) -> Regions: ...
def climb_regions(pieces: list[list[float]], oracle: object, most_calls: int) -> Regions: ...

class SlopeProgram:
    row: Ints
    column: Ints
    value: Floats
    lower: list[float]
    upper: list[float]
    row_lower: list[float]
    row_upper: list[float]
    binaries: int

def largest_slope(
    matrix: object,
    parameters: object,
    equality: object,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    weights: Floats,
    tighten: bool,
    maximise: object,
) -> float: ...

# bindings/risk.cpp
class Distribution:
    def __init__(self, points: Floats, weights: Floats, /) -> None: ...
    @property
    def points(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...

class AmbiguityKernel:
    def __init__(
        self,
        points: Floats,
        distances: Floats,
        low: Floats,
        high: Floats,
        kept: float,
        spare: float,
        /,
    ) -> None: ...
    def worst_mean(
        self, slopes: Floats, levels: Floats, absolute: float, enough: float, price: float, /
    ) -> tuple[float, float, Distribution]: ...

class Exposed:
    def __init__(self, kernel: AmbiguityKernel, risk: float, /) -> None: ...
    def narrowest_band(self) -> tuple[float, float]: ...

def worst_tails(
    sets: list[Exposed],
    slopes: Floats,
    levels: Floats,
    prices: Floats,
    absolute: float,
    relative: float,
    enough: float,
    most_exact: int,
    parts: int,
    /,
) -> tuple[Floats, Floats, Ints, Floats, Floats]: ...
def split_by_piece(
    distributions: list[Distribution], which: Ints, slopes: Floats, levels: Floats, /
) -> tuple[Floats, Floats]: ...
def study_outages(
    start: Ints,
    end: Ints,
    susceptance: Floats,
    driven: Floats,
    injections: Floats,
    limits: Floats,
    room: float,
    /,
) -> tuple[float, Ints, Ints]: ...
