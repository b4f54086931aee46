"""Models of one's own: right answers from right declarations, and a right answer or a clear error from wrong ones."""

import math
import pickle
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import own_models
import pytest
from own_models import Pumps, Workshop
from support import assert_digits, assert_measures, example, run_python

import maint
from maint import Move

GIVEN = Pumps.EXAMPLE
THRESHOLD = 2


def pumps_with(**methods):
    return type("Odd", (Pumps,), methods)


def birth_and_death(pumps, crews, failure_rate, repair_rate):
    """The measures of `Pumps` in 50 digits."""
    with mpmath.workdps(50):
        weights = [mpmath.mpf(1)]
        for down in range(pumps):
            weights.append(weights[-1] * (pumps - down) * failure_rate / (min(down + 1, crews) * repair_rate))
        total = sum(weights)
        return {"down": float(sum(n * w for n, w in enumerate(weights)) / total), "stopped": float(weights[-1] / total)}


@pytest.mark.parametrize(
    "values",
    [(6, 2, 0.2, 1), (60, 3, 1e-4, 1), (400, 2, 0.5, 1), (3000, 40, 0.01, 1), (6, 2, 0, 1), (5, 1, 1e-40, 1e10)],
)
def test_pumps_agree_with_the_closed_form_however_small_a_chance(values, backend):
    model = Pumps(**dict(zip(GIVEN, values, strict=True)))
    assert_measures(model.solve(backend), birth_and_death(*values), 1e-11)


def test_a_batch_over_counts_and_rates_agrees_with_the_closed_form(backend):
    pumps, rates = np.array([3, 7, 3, 50]), np.geomspace(1e-3, 10, 11)
    solution = Pumps(pumps=pumps[:, None], crews=2, failure_rate=rates, repair_rate=1).solve(backend)
    expected = [[birth_and_death(int(n), 2, rate, 1)["stopped"] for rate in rates] for n in pumps]
    assert_digits(solution.stopped, expected, 1e-12)


def test_the_number_of_workers_changes_no_bit():
    batch = Pumps(pumps=200, crews=3, failure_rate=np.linspace(0.001, 0.05, 30_000), repair_rate=1)
    assert_digits(batch.solve(workers=2).stopped, batch.solve(workers=1).stopped, 0)


@pytest.mark.parametrize(
    ("changes", "down"),
    [({"pumps": 0}, 0), ({"crews": 0}, 6), ({"repair_rate": 0}, 6), ({"failure_rate": 0, "repair_rate": 0}, 0)],
)
def test_counts_and_rates_may_be_zero(changes, down, either):
    assert Pumps(**GIVEN | changes).solve(either).down == down


def test_several_closed_classes_are_weighed_from_the_start(either):
    def moves(self, down):
        yield Move("failure_rate", down == 0, down=+1)
        yield Move("repair_rate", down == 0, down=-1)

    assert_digits(pumps_with(moves=moves)(**GIVEN).solve(either).down, (0.2 - 1) / 1.2)


def test_a_valley_too_deep_for_a_double_does_not_hide_the_far_well(backend):
    def moves(self, down):
        yield Move("failure_rate", down < 200, down=+1)
        yield Move("repair_rate", (down >= 200) & (down < 400), down=+1)
        yield Move("repair_rate", (down > 0) & (down <= 200), down=-1)
        yield Move("failure_rate", down > 200, down=-1)

    model = pumps_with(moves=moves)(**GIVEN | {"failure_rate": [0.5, 0.01]})
    assert_digits(model.solve(backend).down, [200, 200], 1e-11)


def test_a_long_line_of_states_is_found():
    assert len(Pumps(**GIVEN | {"pumps": 400_000}).chain()) == 400_001


def test_a_rule_need_not_work_beyond_the_real_states(either):
    busy = np.minimum(np.arange(101), 2)

    def moves(self, down):
        yield Move("failure_rate", self.pumps - down, down=+1)
        yield Move("repair_rate", busy[down], down=-1)

    assert_measures(pumps_with(moves=moves)(**GIVEN | {"pumps": 100}).solve(either), birth_and_death(100, 2, 0.2, 1))


def test_a_start_may_be_given_by_name():
    course = Workshop(**Workshop.EXAMPLE).transient([0, 1], {"present": 1, "broken": 3})
    assert (course.broken[0], course.present[0]) == (3, 1)


def test_a_rate_that_moves_reads_gives_the_right_answer_but_no_gradient(either):
    def moves(self, down):
        yield Move("repair_rate", (self.pumps - down) * self.failure_rate / self.repair_rate, down=+1)
        yield Move("repair_rate", np.minimum(down, self.crews), down=-1)

    kind, rates = pumps_with(moves=moves), [0.1, 0.3, 0.1, 0.7]
    expected = [birth_and_death(6, 2, rate, 1)["down"] for rate in rates]
    assert_digits(kind(**GIVEN | {"failure_rate": rates}).solve(either).down, expected)
    assert_digits([kind(**GIVEN | {"failure_rate": rate}).solve(either).down for rate in rates], expected)
    with pytest.raises(ValueError, match="reads failure_rate inside"):
        kind(**GIVEN).gradient("down")


def test_a_rate_in_a_measure_counts_in_the_gradient():
    model = Workshop(**Workshop.EXAMPLE)
    below, above = model.replace(repair_rate=[2 - 1e-5, 2 + 1e-5]).solve().throughput
    assert_digits(model.gradient("throughput")["repair_rate"], (above - below) / 2e-5, 1e-7)
    curved = pumps_with(measures=lambda self, down: {"down": down * self.repair_rate**2})
    with pytest.raises(ValueError, match="not linear in repair_rate"):
        curved(**GIVEN).gradient("down")


def threshold():
    return sum(THRESHOLD for _ in range(1))


def test_a_change_to_what_a_declaration_reads_from_outside_is_noticed(monkeypatch):
    settings, weights, limits = {"extra": 0}, np.zeros(2), SimpleNamespace(extra=0)

    class Base(Pumps):
        extra = 0

        @property
        def many(self):
            return threshold() + self.extra + settings["extra"] + weights[1] + limits.extra

        def measures(self, down):
            return {"many": down >= self.many}

    kind, chances = type("Derived", (Base,), {}), Pumps(**GIVEN | {"pumps": 8}).solve().probabilities
    changes = [
        lambda: monkeypatch.setitem(globals(), "THRESHOLD", 3),
        lambda: setattr(kind, "extra", 1),
        lambda: settings.update(extra=1),
        lambda: weights.fill(1),
        lambda: setattr(limits, "extra", 1),
        lambda: None,
    ]
    for least, change in enumerate(changes, 2):
        assert_digits(kind(**GIVEN | {"pumps": 8}).solve().many, chances[least:].sum())
        change()


def test_a_loop_over_rates_asks_the_declaration_once():
    calls = []

    def moves(self, down):
        calls.append(down)
        return Pumps.moves(self, down)

    model = pumps_with(moves=moves)(**GIVEN)
    model.solve()
    before = len(calls)
    for rate in (0.1, 0.3, [0.5, 0.6]):
        model.replace(failure_rate=rate).solve()
    assert len(calls) == before


def test_an_instance_cannot_differ_from_its_class_behind_the_declarations_back():
    model = pumps_with(room=2)(**GIVEN)
    model.note = "north"
    with pytest.raises(AttributeError, match="declare it as a Count"):
        model.room = 10


def test_a_tiny_rate_in_a_measure_keeps_the_digits_of_the_gradient():
    kind = pumps_with(measures=lambda self, down: {"up": 6 - down, "failures": self.failure_rate * (6 - down)})
    found = kind(**GIVEN | {"failure_rate": 1e-15, "repair_rate": 1e3}).gradient({"up": 1, "failures": 1})
    assert_digits(found["failure_rate"], 6 - 6e-3, 1e-12)


def test_a_chain_with_several_closed_classes_has_no_gradient():
    batch = Pumps(**GIVEN | {"failure_rate": [0.2, 0], "repair_rate": [1, 0]})
    assert np.isnan(batch.gradient("down", errors="nan")["repair_rate"]).tolist() == [False, True]
    with pytest.raises(ValueError, match=r"no gradient in case \[1\]"):
        batch.gradient("down")


def test_a_move_at_a_rate_that_is_not_set_is_refused_whatever_was_solved_before():
    kind = pumps_with(repair_rate=maint.Rate("repairs", default=None))
    kind(**GIVEN).solve()
    with pytest.raises(ValueError, match="needs repair_rate, which is not set"):
        kind(**GIVEN | {"repair_rate": None}).solve()


def test_a_start_that_could_mean_two_things_is_refused():
    class Switch(maint.ChainModel):
        rate = maint.Rate("flips")

        def start(self):
            return {"on": 1, "off": 0}

        def moves(self, on, off):
            yield Move("rate", 1, on=off - on, off=on - off)

        def measures(self, on, off):
            return {"on": on}

    with pytest.raises(ValueError, match="a state or a chance for each"):
        Switch(rate=1).transient(0, [1.0, 0.0])
    assert Switch(rate=1).transient(0, {(0, 1): 1}).on == 0


def test_the_stand_in_network_can_be_given_other_measures():
    kind = type("Other", (maint.StandInNetwork,), {"measures": lambda self, down, **_: {"waiting": down}})
    network = kind(**example("stand-in-network").to_dict())
    assert_measures(network.transient(1e6), network.solve().to_dict(), 1e-8)
    assert list(network.solve().to_dict()) == ["waiting"]


def test_a_subclass_of_a_tuned_model_is_solved_with_the_values_that_it_was_given():
    given = example("on-demand-fleet").to_dict() | {"crews": 3}
    fleet = type("Other", (maint.OnDemandFleet,), {"crews": 1})(**given)
    for solution in (fleet.solve(), fleet.solve("python"), fleet.transient(1e3)):
        assert_measures(solution, maint.OnDemandFleet(**given).solve().to_dict())


def test_a_subclass_may_add_a_parameter_or_make_one_a_constant():
    kind = pumps_with(crews=1, spares=maint.Count("spare pumps", default=0))
    assert list(kind(pumps=6, failure_rate=0.2, repair_rate=1).to_dict()) == [
        "pumps",
        "failure_rate",
        "repair_rate",
        "spares",
    ]
    assert_measures(kind(pumps=6, failure_rate=0.2, repair_rate=1).solve(), birth_and_death(6, 1, 0.2, 1))


def in_place(self, down):
    down += 1
    yield Move("failure_rate", down < 3, down=+1)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"moves": lambda self, down: [Move("failure_rat", 1, down=1)]}, "did you mean 'failure_rate'"),
        ({"moves": lambda self, down: [Move("crews", 1, down=1)]}, "crews, which is not declared as a Rate"),
        ({"moves": lambda self, down: [Move(self.failure_rate, 1, down=1)]}, "rate by its name"),
        ({"moves": lambda self, down: [Move("failure_rate", 2.5 - down, down=1)]}, r"count of -0.5 .* down=3"),
        ({"moves": lambda self, down: [Move("failure_rate", math.nan, down=1)]}, "count of nan"),
        ({"moves": lambda self, down: [Move("failure_rate", [1, 2, 3], down=1)]}, r"one for each state .*\(1\)"),
        ({"moves": lambda self, down: [Move("failure_rate", "1", down=1)]}, "count of the move at failure_rate"),
        ({"moves": lambda self, down: [Move("failure_rate", 1, down=1)]}, "no end.* down=10"),
        ({"moves": lambda self, down: [Move("repair_rate", 1, down=-1)]}, "no end.* down=-10"),
        ({"moves": lambda self, down: [Move("failure_rate", 1, down=2**30)]}, "past ±2"),
        ({"moves": lambda self, down: [Move("failure_rate", 1, dwn=1)]}, "did you mean 'down'"),
        ({"moves": lambda self, down: [Move("failure_rate", 1)]}, "changes no state variable"),
        ({"moves": lambda self, down: [Move("failure_rate", 1, down=0.5)]}, "change of down .* whole"),
        ({"moves": lambda self, down: [Move("failure_rate", down.sum() < 3, down=1)]}, "two answers"),
        ({"moves": lambda self, down: [Move("failure_rate", max(3 - down, 0), down=1)]}, "np.minimum"),
        ({"moves": lambda self, down: [("failure_rate", 1)]}, "must yield moves such as"),
        ({"moves": lambda self, down: None}, "must yield each Move"),
        ({"moves": lambda self, down: [Move("failure_rate", down < 5, down=1 + np.any(down > 2))]}, "two answers"),
        ({"moves": lambda self, state: []}, "each state variable by its name"),
        ({"measures": lambda self, down: {"many": np.max(down - 2, 0)}}, "two answers"),
        ({"measures": lambda self, down: {"some": np.all([down > 0, down < 3])}}, "two answers"),
        ({"start": {"down": 0}}, "must be a method"),
        ({"moves": in_place}, "in place"),
        ({"moves": maint.ChainModel.moves}, "must declare moves"),
        ({"start": lambda self: (0,)}, "state variables by name"),
        ({"start": lambda self: {"down": 0.5}}, "one whole number"),
        ({"measures": lambda self, down: down}, "arrays by name"),
        ({"measures": lambda self, down: {"share": np.where(down, 1, math.nan)}}, "share is not finite .* down=0"),
        ({"measures": lambda self, down: {"few": down[:2]}}, r"one for each state .*\(7\)"),
        ({"measures": lambda self, down: {"status": down}}, "'status', but that name is taken"),
        ({"measures": lambda self, down: {"crews": down}}, "'crews', but that name is taken"),
        ({"measures": lambda self, down: {"down": down * self.price}}, "sees only what is declared"),
    ],
)
def test_a_wrong_declaration_gets_an_error_that_names_the_fault(methods, message, either, limits):
    limits.states = 100_000
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        pumps_with(**methods)(**GIVEN).solve(either)


def test_states_without_end_are_refused_at_the_default_limits(limits):
    with pytest.raises(ValueError, match="no end"):
        pumps_with(moves=lambda self, down: [Move("failure_rate", 1, down=1)])(**GIVEN).solve()

    def zigzag(self, down):
        return [Move("failure_rate", down % 2, down=1), Move("repair_rate", 1 - down % 2, down=1)]

    limits.states = 400_000
    with pytest.raises(ValueError, match=r"no end.* after 2,000 moves"):
        pumps_with(moves=zigzag)(**GIVEN).solve()


def test_bad_parameters_are_refused_where_they_are_declared():
    for name in ("start", "shape", "cost"):
        with pytest.raises(TypeError, match=f"'{name}', but that name is taken"):
            pumps_with(**{name: maint.Count("something")})
    with pytest.raises(TypeError, match="each be declared by itself"):
        pumps_with(**dict.fromkeys(["one", "other"], maint.Rate("something")))
    with pytest.raises(ValueError, match="default must be a whole number from 1"):
        maint.Count("crews", least=1, default=0)
    with pytest.raises(TypeError, match="meaning in words"):
        maint.Rate(0.5)


def test_a_tuned_kernel_never_ignores_a_changed_declaration():
    with pytest.raises(TypeError, match="own moves"):
        type("Other", (maint.OnDemandFleet,), {"moves": lambda self, orders, serviceable: []})
    with pytest.raises(TypeError, match="would ignore"):
        type("Other", (maint.OnDemandFleet,), {"spares": maint.Count("spares")})


def test_a_method_that_only_shares_a_name_with_the_declaration_does_no_harm():
    kind = type("Other", (maint.OnDemandFleet,), {"measures": lambda self: self.solve().to_dict()})
    fleet = kind(units=3, regions=2, crews=1, failure_rate=1, repair_rate=1, order_rate=1, order_end_rate=1)
    assert_measures(fleet.transient(1e3), fleet.measures())


def test_what_a_declaration_cannot_tell_is_refused():
    with pytest.raises(TypeError, match="cannot be simulated"):
        maint.simulate(Pumps(**GIVEN), 100)
    with pytest.raises(TypeError, match="hitting_time"):
        Pumps(**GIVEN).time_to_shortage()
    with pytest.raises(AttributeError, match="did you mean 'stopped'"):
        Pumps(**GIVEN).solve().stoped  # noqa: B018


def test_a_class_that_cannot_be_imported_travels_whole_as_it_does_to_a_cluster(tmp_path):
    cloudpickle = pytest.importorskip("cloudpickle")
    model = pumps_with(spares=maint.Count("spare pumps", default=1))(**GIVEN)
    down = model.solve().down
    assert pickle.loads(cloudpickle.dumps(model)).solve().down == down
    (tmp_path / "model").write_bytes(cloudpickle.dumps(model))
    code = f"""
        import pickle, sys
        sys.path.append({str(Path(own_models.__file__).parent)!r})
        with open({str(tmp_path / "model")!r}, "rb") as file:
            model = pickle.load(file)
        print(type(model)(**model.to_dict()).replace(spares=2).solve().down)
    """
    assert float(run_python(code)) == down
