"""What every declared model does: the shipped ones, and those that the tests declare themselves."""

import copy
import inspect
import math
import pickle

import numpy as np
import own_models
import pytest
from support import assert_digits, assert_measures, example

import ctmc
import maint
from maint._core.chain_solution import Course
from maint._core.moves import find_family

RATE = "repair_rate"  # what the tests vary, where the model has it


def is_model(thing):
    return inspect.isclass(thing) and issubclass(thing, maint.Model) and thing._parameters


ALL = [example(kind._name) for kind in vars(maint).values() if is_model(kind)]
# A limit that is searched for has fewer digits than the measures at a given one.
ALL = [model.replace(action_limit=0.4) if isinstance(model, maint.InspectedUnit) else model for model in ALL]
ALL += [kind(**kind.EXAMPLE) for kind in vars(own_models).values() if is_model(kind)]
CHAINS = [model for model in ALL if isinstance(model, maint.ChainModel)]


def name_of(model):
    return type(model).__name__


@pytest.fixture(params=ALL, ids=name_of)
def model(request):
    return request.param


@pytest.fixture(params=CHAINS, ids=name_of)
def chain_model(request):
    """With finitely many states."""
    model = request.param
    return model.replace(active_units=6) if "active_units" in model._parameters else model


def rate_of(model):
    return RATE if RATE in model.to_dict() else "repair_cost"


def measure_of(model):
    return model._picture.headline or next(iter(model.solve().to_dict()))


def vary(model, factors):
    return model.replace(**{rate_of(model): getattr(model, rate_of(model)) * factors})


def assert_equals_single_calls(batch, backend=None):
    solution = batch.solve(backend).to_dict()
    solution.pop("error", None)
    for index in np.ndindex(batch.shape):
        assert_measures(batch._case(index).solve(backend), {name: solution[name][index] for name in solution}, 1e-12)


@pytest.mark.parametrize("bad", [math.nan, -math.inf, "1", b"1", 1j, True, {}, [1, None], [[1, 2], [3]], 10**400])
def test_what_is_not_a_number_names_its_parameter(model, bad):
    for name in (name for name, value in model.to_dict().items() if not (bad is True and type(value) is bool)):
        with pytest.raises((ValueError, TypeError), match=name):
            type(model)(**model.to_dict() | {name: bad})
        with pytest.raises((ValueError, TypeError), match=name):
            model.replace(**{name: bad})


def test_negative_rates_and_fractional_counts_give_name_value_and_index(chain_model):
    model = chain_model
    for parameter in model.to_dict():
        bad = 2.5 if model._parameters[parameter].kind is int else -0.5
        with pytest.raises(ValueError, match=rf"{parameter}\[1, 0\] must be .*, not {bad}"):
            model.replace(**{parameter: [[1], [bad]]})


def test_an_unknown_parameter_is_named(model):
    with pytest.raises(TypeError, match="colour"):
        type(model)(**model.to_dict(), colour=1)
    first = next(iter(model.to_dict()))
    with pytest.raises(TypeError, match=f"did you mean '{first}'"):
        model.replace(**{first + "z": 1})


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(ValueError, match=r"crews has shape \(2,\), repair_rate has shape \(3,\)"):
        example("on-demand-fleet").replace(crews=[1, 2], repair_rate=[1, 2, 3])


@pytest.mark.parametrize(
    ("option", "value"), [("backend", "c"), ("backend", True), ("workers", 0), ("workers", 1.5), ("errors", "skip")]
)
def test_bad_options_are_named(model, option, value):
    with pytest.raises(ValueError, match=option):
        model.solve(**{option: value})


def test_scalars_of_any_kind_give_python_floats():
    fleet = example("on-demand-fleet")
    same = fleet.replace(units=9.0, regions=np.int8(5), repair_rate=np.float32(1), failure_rate=np.array(1))
    assert same == fleet
    assert hash(same) == hash(fleet)
    assert {type(value) for value in same.solve().to_dict().values()} == {float}


def test_models_and_solutions_cannot_be_changed(model):
    batch = vary(model, np.array([1, 1.5]))
    for thing in (batch, batch.solve()):
        for name, value in thing.to_dict().items():
            with pytest.raises(AttributeError):
                setattr(thing, name, value)
            assert np.ndim(value) == 0 or not getattr(thing, name).flags.writeable


def test_changing_an_array_afterwards_does_not_change_the_model():
    rates, demand = np.ones(3), np.array([1, 2, 3])
    fleet = example("dedicated-fleet").replace(repair_rate=rates, demand=demand)
    before = fleet.solve().availability
    rates[:], demand[:] = 5, 1
    assert_digits(fleet.solve().availability, before, 0)


def test_repr_and_to_dict_rebuild_the_model(model):
    assert (
        eval(repr(model), vars(maint) | vars(own_models) | {"inf": math.inf}) == type(model)(**model.to_dict()) == model
    )
    solution = model.solve()
    assert [line.split()[0] for line in repr(solution).splitlines()[1:]] == list(solution.to_dict())


def test_a_batch_equals_its_single_calls(model, backend):
    assert_equals_single_calls(vary(model, np.linspace(1, 3, 4 if backend == "python" else 22).reshape(2, -1)), backend)


def test_counts_and_channels_broadcast():
    fleet = example("dedicated-fleet").replace(units=np.arange(4, 7)[:, None], demand=[[1, 2, 3], [3, 2, 1]])
    assert fleet.solve().unserved.shape == (3, 2, 3)
    assert_equals_single_calls(fleet)


@pytest.mark.parametrize("shape", [(0,), (3, 0)])
def test_an_empty_batch_has_empty_measures(model, shape, backend):
    solution = vary(model, np.ones(shape)).solve(backend)
    assert {value.shape[: len(shape)] for value in solution.to_dict().values()} == {shape}
    assert solution.priced().shape == shape


def test_read_only_strided_and_float32_arrays_work():
    fleet, rates = example("on-demand-fleet"), np.arange(1.0, 25).reshape(4, 6)
    expected = fleet.replace(repair_rate=rates).solve().pei3
    for form in [
        np.frombuffer(rates.tobytes()).reshape(4, 6),
        np.repeat(rates, 2, axis=1)[:, ::2],
        np.asfortranarray(rates),
        rates.astype(np.float32),
        rates.astype(">f8"),
        rates.astype(np.uint8),
    ]:
        assert_digits(fleet.replace(repair_rate=form).solve().pei3, expected, 0)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
@pytest.mark.parametrize("model", CHAINS, ids=name_of)
def test_the_time_unit_changes_no_probability(model, factor, backend):
    scaled = model.replace(**{key: value * factor for key, value in model.to_dict().items() if key.endswith("_rate")})
    before, after = model.solve(backend), scaled.solve(backend)
    for measure, value in before.to_dict().items():
        power = measure.endswith("throughput") - measure.endswith("time")
        if measure != "error":
            assert_digits(getattr(after, measure), value * factor**power, what=measure)
    table = "marginals" if model._channels else "probabilities"
    np.testing.assert_allclose(getattr(after, table), getattr(before, table), rtol=1e-10, atol=1e-30)


def test_prices_fall_on_measures_channels_and_parameters():
    fleet = example("dedicated-fleet").replace(crews=[1, 2])
    solution = fleet.solve()
    expected = solution.unserved @ [5, 0, 7] + 2 * solution.standby.sum(axis=1) + 3 * solution.broken + [40, 80]
    assert_digits(solution.priced(unserved=[5, 0, 7], standby=2, broken=3, crews=40), expected, 1e-15)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"unservd": 1}, "did you mean 'unserved'"),
        ({"unserved": [1, 2]}, r"unserved has shape \(2,\)"),
        ({"broken": math.nan}, "broken must be finite"),
        ({"broken": "1"}, "broken must be a number"),
    ],
)
def test_bad_prices_are_named(prices, message):
    with pytest.raises((ValueError, TypeError), match=message):
        example("dedicated-fleet").solve().priced(**prices)


@pytest.mark.parametrize("again", [lambda thing: pickle.loads(pickle.dumps(thing)), copy.deepcopy])
@pytest.mark.parametrize("factors", [1, np.array([1, 2])])
def test_models_and_solutions_survive_pickle(model, factors, again):
    model = vary(model, factors)
    solution = model.solve()
    assert again(model) == again(solution).model == model
    assert_measures(again(solution), solution.to_dict(), 0)
    if hasattr(type(solution), "probabilities"):
        assert_digits(again(solution).probabilities, solution.probabilities, 0)


def test_a_models_chain_survives_pickle():
    chain = example("on-demand-fleet").chain()
    back = pickle.loads(pickle.dumps(chain))
    assert back.states == chain.states
    assert (back.generator != chain.generator).nnz == 0


def test_exceptions_survive_pickle():
    network = example("spares-network")
    with pytest.raises(maint.UnstableError) as unstable:
        network.replace(total_failure_rate=1e3).solve()
    back = pickle.loads(pickle.dumps(unstable.value))
    assert (str(back), back.capacity) == (str(unstable.value), network.capacity)
    back = pickle.loads(pickle.dumps(ctmc.ConvergenceError("stopped", network.solve())))
    assert (str(back), back.result.missing) == ("stopped", network.solve().missing)


def test_the_suite_covers_shipped_models_and_others():
    assert {"OnDemandFleet", "MonitoredUnit", "StandInNetwork", "Pumps"} <= set(map(name_of, ALL))


def test_the_signature_is_the_declaration(model):
    parameters = inspect.signature(type(model)).parameters
    assert set(model.to_dict()) <= set(parameters)
    assert {each.kind for each in parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}
    for name in (name for name, each in parameters.items() if each.default is each.empty):
        with pytest.raises(TypeError, match=f"missing .*'{name}'"):
            type(model)(**{key: value for key, value in model.to_dict().items() if key != name})
    with pytest.raises(TypeError, match="by keyword"):
        type(model)(*model.to_dict().values())


def test_the_kernels_agree_with_the_fallback(model, compiled):
    expected = model.solve("python").to_dict()
    assert_measures(model.solve(backend=compiled), expected, 1e-9)


def test_a_tuned_kernel_agrees_with_its_declaration(chain_model):
    """Here the states are searched for and the chain is solved, as they are for a model that has no kernel."""
    family = find_family(chain_model, chain_model._move_rates(), None)
    chances = family.chain(chain_model._rates_of(family)).stationary("gth").probabilities
    found = chain_model._measure(Course(family.states, chances[None]))
    solution = chain_model.solve()
    assert_measures(solution, {name: found[name][0] for name in solution.to_dict()}, 1e-10)
    assert chain_model.chain().states == list(map(tuple, family.states.tolist()))
    assert chain_model._count_states() in (1, len(family.states))


def test_the_long_run_is_where_time_leads(chain_model):
    assert_measures(chain_model.transient(1e7), chain_model.solve().to_dict(), 1e-7)


@pytest.mark.parametrize("model", [model for model in ALL if type(model) is not maint.InspectedUnit], ids=name_of)
def test_the_gradient_agrees_with_differences(model, either):
    name, rate = measure_of(model), rate_of(model)
    below, above = getattr(vary(model, np.array([1 - 1e-4, 1 + 1e-4])).solve(), name)
    assert_digits(model.gradient(name, backend=either)[rate], (above - below) / 2e-4 / getattr(model, rate), 1e-6)


def test_a_subclass_keeps_its_own_constructor(model):
    class Named(type(model)):
        def __init__(self, name):
            super().__init__(**model.to_dict())
            self.name = name

    for _ in range(2):  # The second call may take a shortcut.
        own = Named(name="north")
        assert (own.name, own.solve().to_dict().keys()) == ("north", model.solve().to_dict().keys())
        assert type(vary(own, 2)) is Named
    assert list(inspect.signature(Named).parameters) == ["name"]
    assert_measures(own.solve(), model.solve().to_dict(), 0)


def test_solved_cases_say_so_outside_to_dict(model):
    assert model.solve(errors="nan").status == "solved"
    assert vary(model, np.ones((2, 1))).solve().status.tolist() == [["solved"], ["solved"]]
    assert "status" not in model.solve().to_dict()


def test_sweep_and_optimize_give_what_single_solves_give(model):
    name, rate = measure_of(model), rate_of(model)
    values = getattr(model, rate) * np.array([1, 1.5, 2])
    expected = [getattr(model.replace(**{rate: value}).solve(), name) for value in values]
    assert_digits(maint.sweep(model, {rate: values})[name], expected, 1e-12)
    middle = sorted(expected)[1]
    best = maint.optimize(model, {rate: values}, lambda _, solution: abs(getattr(solution, name) - middle))
    assert best.design == {rate: values[1]}


def test_the_plots_show_the_models_numbers(model):
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    rate, ax = rate_of(model), Figure().subplots()
    values = getattr(model, rate) * np.array([1, 1.5, 2])
    maint.plot.measure(model, {rate: values}, ax=ax)
    assert_digits(ax.lines[0].get_ydata(), getattr(model.replace(**{rate: values}).solve(), measure_of(model)), 1e-12)
    if isinstance(model, maint.ChainModel):
        ax = Figure().subplots()
        maint.plot.distribution(model, ax=ax)
        shares = ax.lines[0].get_ydata() if ax.lines else ax.collections[0].get_array()
        assert 97 < shares.sum() < 100 + 1e-9
        ax = Figure().subplots()
        maint.plot.transient(model, [0, 1, 2], measure_of(model), ax=ax)
        assert_digits(ax.lines[0].get_ydata(), getattr(model.transient([0, 1, 2]), measure_of(model)), 1e-12)
