"""Cases that have no answer: by default an error, and with errors="nan" a status beside the answers of the others."""

import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, UNIT
from own_models import Pumps
from support import assert_digits, example

import ctmc
import maint

PUMPS = Pumps(**Pumps.EXAMPLE)
STAND_IN = example("stand-in-network").replace(active_units=4)
# A model, one of its parameters, a value that has no answer, and the status that it gets.
FAILURES = [
    (FLEET, "units", 10**9, "past a limit"),
    (FLEET, "repair_rate", 1e-200, "out of range"),
    (CHANNELS, "units", 10**9, "past a limit"),
    (NETWORK, "total_failure_rate", 9.0, "overloaded"),
    (NETWORK, "repair_rate", 1e-200, "out of range"),
    (NETWORK.replace(replacement_rate=5), "spares", 10**12, "past a limit"),
    (STAND_IN, "active_units", 10**6, "past a limit"),
    (PUMPS, "pumps", 10**9, "past a limit"),
    (PUMPS, "repair_rate", 1e-300, "out of range"),
]


@pytest.fixture(params=FAILURES, ids=lambda case: f"{type(case[0]).__name__}-{case[1]}")
def failure(request, limits):
    limits.states = 10**6
    return request.param


def mixed(model, name, value):
    good = getattr(model, name)
    return model.replace(**{name: [good, value, good]})


def test_the_other_cases_of_a_batch_are_solved(failure, backend):
    model, name, value, status = failure
    solution = mixed(model, name, value).solve(backend, errors="nan")
    assert solution.status.tolist() == ["solved", status, "solved"]
    for measure, expected in model.solve(backend).to_dict().items():
        assert_digits(getattr(solution, measure)[[0, 2]], [expected] * 2, 1e-12)
        assert np.isnan(getattr(solution, measure)[1]).all()
    table = solution.marginals if model._channels else solution.probabilities
    assert np.isnan(table.reshape(3, -1)).any(axis=1).tolist() == [False, True, False]


def test_a_single_case_gets_nan_or_else_an_error(failure, either):
    model, name, value, status = failure
    model.solve(backend=either)
    solution = model.replace(**{name: value}).solve(backend=either, errors="nan")
    assert solution.status == status
    assert math.isnan(solution.priced(**dict.fromkeys(solution.to_dict(), 1)))
    for case in (solution.model, mixed(model, name, value)):
        with pytest.raises(ValueError, match=r"limit on|orders of magnitude|overloaded"):
            case.solve(backend=either)


def test_a_gradient_marks_the_same_cases(failure, either):
    model, name, value, _ = failure
    measure = next(iter(model.solve().to_dict()))
    found = mixed(model, name, value).gradient(measure, backend=either, errors="nan")
    for rate, expected in model.gradient(measure, backend=either).items():
        np.testing.assert_allclose(found[rate][[0, 2]], [expected] * 2, rtol=1e-9, atol=1e-15)
        assert np.isnan(found[rate][1]).all()


@pytest.mark.parametrize(("model", "name"), [(FLEET, "units"), (CHANNELS, "units"), (NETWORK, "spares")])
def test_time_to_shortage_marks_a_case_past_a_limit(model, name):
    batch = mixed(model, name, 10**9)
    times = batch.time_to_shortage(errors="nan")
    assert_digits(times[[0, 2]], [model.time_to_shortage()] * 2)
    assert math.isnan(times[1])
    with pytest.raises(ValueError, match="limit on states"):
        batch.time_to_shortage()
    with pytest.raises(TypeError, match="start"):
        model.time_to_shortage(start="now", errors="nan")


def test_a_monitored_unit_out_of_range_or_without_a_gradient_is_marked():
    assert UNIT.replace(drift=[0.01, 1e-300], lead_rate=[1, 1e300]).solve(errors="nan").status[1] == "out of range"
    found = UNIT.replace(lead_time=[1.0, 0.0]).gradient("cost", errors="nan")["drift"]
    assert_digits(found[0], UNIT.replace(lead_time=1.0).gradient("cost")["drift"])
    assert math.isnan(found[1])


def test_a_case_that_does_not_converge_is_marked_and_unstable_keeps_its_meaning():
    network = example("spares-network")
    close = network.replace(total_failure_rate=[0.8, network.capacity * (1 - 1e-9), 9])
    assert close.solve(errors="nan").status.tolist() == ["solved", "not converged", "overloaded"]
    with pytest.raises(ctmc.ConvergenceError):
        close.solve(unstable="nan")
    assert network.replace(total_failure_rate=9).solve(unstable="nan").status == "overloaded"


def test_one_case_may_fit_the_memory_where_a_vector_of_them_does_not(limits):
    batch = FLEET.replace(units=400, regions=15, repair_rate=np.linspace(1, 2, 8))
    expected = batch.solve().pei3
    limits.memory = 1_200_000
    assert_digits(batch.solve(errors="nan").pei3, expected, 1e-12)


def test_the_chance_of_a_state_is_nan_for_a_case_that_was_not_solved():
    found = mixed(CHANNELS, "units", 10**9).solve(errors="nan").probability([1, 2, 3])
    assert_digits(found[0], CHANNELS.solve().probability([1, 2, 3]))
    assert math.isnan(found[1])


VARY = {"units": [9, 10**9], "repair_rate": [1, 1e-200, 2]}
WARNING = "3 are past a limit, first units=1000000000, repair_rate=1; 1 is out of range, at units=9"


@pytest.mark.parametrize("chunk_size", [1, 4, None])
def test_a_sweep_marks_such_rows_warns_once_and_goes_on(chunk_size):
    with pytest.warns(RuntimeWarning, match=WARNING) as caught:
        table = maint.sweep(
            FLEET, VARY, lambda _, solved: int(100 * solved.pei3), {"pei3": (0.5, None)}, chunk_size=chunk_size
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert table["status"].tolist() == ["solved", "out of range", "solved", *["past a limit"] * 3]
    assert table["feasible"].tolist() == (~np.isnan(table["cost"])).tolist() == [True, False, True, *[False] * 3]
    assert_digits(table["pei3"][[0, 2]], FLEET.replace(repair_rate=[1, 2]).solve().pei3, 1e-12)


def test_a_sweep_on_other_processes_warns_here_and_writes_the_status_on_request(tmp_path):
    with ProcessPoolExecutor(1) as executor, pytest.warns(RuntimeWarning, match=WARNING):
        maint.sweep_to_file(FLEET, VARY, tmp_path / "a.csv", measures=["pei3", "status"], executor=executor)
    assert (tmp_path / "a.csv").read_text().splitlines()[2] == "9,1e-200,,out of range"


def test_a_sweep_with_only_answers_has_no_status_and_a_strict_one_names_the_design():
    assert "status" not in maint.sweep(NETWORK, {"total_failure_rate": [1, 9]})
    with pytest.raises(ValueError, match=r"with units=.*limit on states|orders of magnitude"):
        maint.sweep(FLEET, VARY, errors="raise")


def test_optimize_warns_of_designs_without_an_answer_unless_it_is_told_to_raise():
    vary = {"units": [3, 9, 10**9, 2]}
    with pytest.raises(ValueError, match="limit on states"):
        maint.optimize(FLEET, vary, {"units": 1, "unserved": 20}, errors="raise")
    with pytest.warns(RuntimeWarning, match="left out, because they are past a limit"):
        assert maint.optimize(FLEET, vary, {"units": 1, "unserved": 20}).design == {"units": 9}


def test_a_subclass_whose_solve_knows_no_errors_can_still_be_swept():
    class Older(maint.OnDemandFleet):
        def solve(self, backend=None, workers=None):
            return super().solve(backend, workers)

    assert_digits(maint.sweep(Older(**FLEET.to_dict()), {"crews": [3]})["pei3"], FLEET.solve().pei3, 1e-12)


def test_time_to_shortage_marks_a_time_beyond_the_range_of_a_double():
    batch = maint.SparesNetwork(spares=[3, 400], total_failure_rate=0.01, repair_crews=5, repair_rate=10)
    times = batch.time_to_shortage(errors="nan")
    assert_digits(times[0], batch.replace(spares=3).time_to_shortage())
    assert math.isnan(times[1])
    with pytest.raises(OverflowError):
        batch.time_to_shortage()
