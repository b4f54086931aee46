import runpy
import sys

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, PRICES, SIZES, UNIT
from support import ROOT, assert_digits

import maint
from maint import plot
from maint._designs import study as _study

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def star(figure):
    (line,) = [line for line in figure.axes[0].lines if line.get_marker() == "*"]
    return tuple(line.get_xydata()[0])


def cells(figure, layer=0):
    return figure.axes[0].collections[layer].get_array().filled(np.nan)


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_a_distribution_is_drawn_in_per_cent_with_the_states_on_their_axes():
    figure = plot.distribution(FLEET.solve())
    assert_digits(cells(figure), 100 * FLEET.solve().probabilities)
    ax = figure.axes[0]
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, 9.5), (-0.5, 5.5))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Serviceable (units in working order)", "Open orders")
    curves = [line.get_ydata() for line in plot.distribution(CHANNELS).axes[0].lines]
    assert_digits(curves, 100 * CHANNELS.solve().marginals)


def test_the_endless_tail_of_a_network_is_left_out():
    figure = plot.distribution(NETWORK)
    assert 99 < cells(figure).sum() < 100
    assert figure.axes[0].get_xlim()[1] < 30


def test_a_cost_map_marks_the_best_design_and_greys_those_that_miss():
    require = {"pei3": (0.99, None)}
    figure = plot.cost(FLEET, {**SIZES, "crews": range(10, 0, -1)}, PRICES, require, labels={"units": "drones"})
    table = maint.sweep(FLEET, SIZES, PRICES, require)
    np.testing.assert_allclose(cells(figure).T.ravel(), np.where(table["feasible"], table["cost"], np.nan))
    np.testing.assert_array_equal(np.isnan(cells(figure, 1)).T.ravel(), table["feasible"])
    assert star(figure) == (11, 5)
    assert legend(figure) == ["Best: drones 11, crews 5; cost 405.6", "Misses the requirements"]
    assert figure.axes[0].get_xlabel() == "Drones"


def test_further_parameters_are_chosen_for_each_point(monkeypatch):
    monkeypatch.setattr(_study, "_LONGEST_CHUNK", 3)
    vary = {"units": [6, 9], "crews": [2, 3, 4], "repair_rate": [0.5, 4, 1, 2, 8]}
    goals = {**PRICES, "repair_rate": 90}, {"pei3": (0.98, None)}
    table = maint.sweep(FLEET, vary, *goals)
    cheapest = np.where(table["feasible"], table["cost"], np.inf).reshape(2, 3, 5).min(axis=2)
    assert_digits(cells(plot.cost(FLEET, vary, *goals)).T, cheapest)


def test_a_cost_curve_over_a_continuous_range_shows_the_overload():
    figure = plot.cost(NETWORK.replace(repair_crews=1), {"repair_rate": (1, 9)}, {"repair_rate": 1, "broken": 6})
    rates, costs = figure.axes[0].lines[0].get_data()
    assert np.isnan(costs[rates < 1.5]).all()
    assert_digits(costs[rates > 1.5], (rates + 9 / (rates - 1.5))[rates > 1.5])
    assert star(figure) == pytest.approx((4.5, 7.5))
    assert "Overloaded" in legend(figure)


def test_values_with_no_scale_stand_side_by_side():
    figure = plot.cost(CHANNELS, {"routing": [[9, 1, 1], [2, 3, 4]]}, {"unserved": 1})
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == ["9/1/1", "2/3/4"]
    assert star(figure)[0] == 1


def test_a_picture_says_when_nothing_is_feasible():
    figure = plot.cost(NETWORK, {"repair_rate": [0.1, 0.2], "spares": [1, 2]}, {"missing": 1})
    assert "no design is feasible" in " ".join(figure.axes[0].get_title().split())
    assert legend(figure) == ["Overloaded"]


def test_a_measure_has_a_curve_for_each_value_or_channel():
    vary = {"units": (1, 6), "crews": [1, 2]}
    figure = plot.measure(FLEET, vary)
    assert_digits(np.ravel([line.get_ydata() for line in figure.axes[0].lines], "F"), maint.sweep(FLEET, vary)["pei3"])
    assert legend(figure) == ["Crews 1", "Crews 2"]
    unserved = maint.sweep(CHANNELS, {"units": (1, 6)})["unserved"].T
    for name, curves in {"unserved": unserved, "unserved_2": unserved[1:2]}.items():
        lines = plot.measure(CHANNELS, {"units": (1, 6)}, name).axes[0].lines
        assert_digits([line.get_ydata() for line in lines], curves)


@pytest.mark.parametrize(
    ("model", "name"),
    [(FLEET, "operating"), (CHANNELS, "availability"), (NETWORK.replace(repair_rate=0.5), "in_stock")],
)
def test_curves_over_time_are_the_transient_measures(model, name):
    times, values = plot.transient(model, 3).axes[0].lines[0].get_data()
    assert (times[0], times[-1]) == (0, 3)
    assert_digits(values, getattr(model.transient(times), name))


def test_the_action_limit_is_drawn_in_the_signals_units_from_start_to_threshold():
    falling = UNIT.replace(start=90, threshold=40, drift=-0.5, volatility=2.5, action_limit=70)
    ax = pyplot.subplots(1, 2)[1][0]
    figure = plot.action_limit(falling, ax=ax, labels={"action_limit": "Pressure"})
    assert star(figure) == pytest.approx((90 - 50 * UNIT.solve().action_limit, UNIT.solve().cost))
    assert ax.get_xlim() == (90, 40)
    assert legend(figure)[1].startswith("Given: Pressure 70")


def test_saving_follows_the_suffix_and_spares_an_earlier_file(tmp_path):
    figure = plot.action_limit(UNIT, labels={"cost": "$ per hour^ ($)"})
    plot.save(figure, tmp_path / "limit.SVG")
    picture = (tmp_path / "limit.SVG").read_text()
    assert "<svg" in picture
    figure.suptitle("$^$")
    with pytest.raises(ValueError, match=r"\^"):
        plot.save(figure, tmp_path / "limit.SVG")
    assert (tmp_path / "limit.SVG").read_text() == picture
    with pytest.raises(ValueError, match=r"end its name in \.png"):
        plot.save(figure, tmp_path / "limit")


@pytest.mark.parametrize(
    ("draw", "kind", "message"),
    [
        (lambda: plot.distribution(UNIT), TypeError, "try maint.plot.action_limit"),
        (lambda: plot.distribution(FLEET.replace(crews=[1, 2])), ValueError, "needs a single case"),
        (lambda: plot.distribution(NETWORK.replace(repair_rate=0.1)), maint.UnstableError, "overloaded"),
        (lambda: plot.distribution(FLEET, labels={"order": "x"}), ValueError, "did you mean 'orders'"),
        (lambda: plot.cost(FLEET, SIZES), ValueError, "no cost to draw"),
        (lambda: plot.cost(FLEET, {}, PRICES), ValueError, "vary is empty"),
        (lambda: plot.measure(FLEET, SIZES, "pie3"), ValueError, "did you mean 'pei3'"),
        (lambda: plot.measure(CHANNELS, SIZES, "unserved"), ValueError, "name one channel"),
        (lambda: plot.transient(UNIT, 1), TypeError, "no curves over time"),
        (lambda: plot.transient(FLEET, -1), ValueError, "one positive time"),
        (lambda: plot.transient(FLEET, 1, ["pie3"]), ValueError, "did you mean 'pei3'"),
        (lambda: plot.action_limit(FLEET), TypeError, "only a MonitoredUnit"),
    ],
)
def test_what_cannot_be_drawn_is_named_and_leaves_no_figure(draw, kind, message):
    with pytest.raises(kind, match=message):
        draw()
    assert pyplot.get_fignums() == []


def test_a_missing_extra_gets_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[plot\]"'):
        plot.distribution(FLEET)


def test_the_picture_in_the_readme_can_be_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "cost.png")])
    runpy.run_path(str(ROOT / "examples/cost_picture.py"), run_name="__main__")
    assert (tmp_path / "cost.png").read_bytes().startswith(b"\x89PNG")
