import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import kelvolt
from kelvolt.heat.network import HeatNetwork
from kelvolt.heat.replay import Replay
from kelvolt.heat.rows import column_shapes, network_rows
from kelvolt.options import Options
from support.peers.scipy_rows import random_operation, scipy_rows


def network_of(case, **options):
    return HeatNetwork(case, Options(**options), np.ones((len(case.sources), case.periods)))


def check_against_the_sweeps(net, operation):
    matrix, right = network_rows(net, operation)
    assert matrix.nnz == matrix.tocoo().tocsr().nnz, "HiGHS refuses an entry given twice"
    count = len(right)
    x = spsolve(matrix[:, :count], right - matrix[:, count:] @ operation.outlet.ravel())
    shapes = column_shapes(net)
    blocks = np.split(x, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
    swept = Replay(net, operation)(operation.outlet)
    for name, block in zip(shapes, blocks, strict=True):
        if name in swept:
            assert block == pytest.approx(swept[name].ravel(), abs=1e-6), name


@pytest.mark.parametrize("model", ["upwind", "node", "steady"])
@pytest.mark.parametrize("kind", ["city", "twin-pipes"])
@pytest.mark.parametrize(("periods", "still"), [(1, 0.0), (9, 0.2)])
def test_the_rows_give_the_temperatures_of_the_sweeps(model, kind, periods, still):
    case = kelvolt.example(kind, nodes=20, periods=periods, samples=2)
    net = network_of(case, pipe_model=model, segments=3)
    check_against_the_sweeps(net, random_operation(net, still=still))


def test_the_rows_start_from_a_state():
    case = kelvolt.example(periods=4)
    pipes = case.pipes["pipe"]
    state = {"pipe": pipes, "segment": 1, "supply_c": 80 + pipes.index, "return_c": 50}
    net = network_of(case.replace(pipe_state=state))
    check_against_the_sweeps(net, random_operation(net))


@pytest.mark.parametrize("model", ["upwind", "node"])
def test_the_rows_equal_those_written_in_scipy(model):
    net = network_of(
        kelvolt.example("city", nodes=40, periods=12, step_hours=0.25), pipe_model=model
    )
    operation = random_operation(net)
    (ours, right), (theirs, wanted) = network_rows(net, operation), scipy_rows(net, operation)
    assert abs(ours - theirs).max() < 1e-9
    assert right == pytest.approx(wanted, abs=1e-8)
