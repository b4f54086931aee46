import math
import runpy
import sys

import numpy as np
import pytest
from designs import CHANNELS, FLEET, NETWORK, PRICES, SIZES, UNIT
from own_models import Pumps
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


def test_the_bars_of_a_rule_are_the_costs_of_its_channels():
    rule = CHANNELS.best_rule([3, 2, 1])
    ax = plot.rule(rule, time_unit="hour").axes[0]
    widths = np.array([[bar.get_width() for bar in channel] for channel in ax.containers]).T
    solutions = [rule.solution, rule.simple.solution, CHANNELS.best_routing([3, 2, 1]).solve(), CHANNELS.solve()]
    assert_digits(widths, [solution.unserved * [3, 2, 1] for solution in solutions])
    assert ax.get_xlabel() == "Cost (per hour)"
    with pytest.raises(TypeError, match="what best_rule"):
        plot.rule(CHANNELS)


def star(figure):
    (line,) = [line for line in figure.axes[0].lines if line.get_marker() == "*"]
    return tuple(line.get_xydata()[0])


def cells(figure, layer=0):
    return figure.axes[0].collections[layer].get_array().filled(np.nan)


def legend(figure):
    return [" ".join(text.get_text().split()) for text in figure.axes[0].get_legend().get_texts()]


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
    assert legend(figure) == [
        "Best: drones 11, crews 5; cost 405.6",
        "Misses the requirement: share of ordered time that is served at least 0.99",
    ]
    assert figure.axes[0].get_xlabel() == "Drones"


def figures(figure):
    figure.canvas.draw()
    return {text.get_position(): text for text in figure.axes[0].texts if text.get_visible()}


@pytest.mark.parametrize("scale", [1e-4, 1, 1e3, 1e6])
def test_a_cost_map_carries_its_figures_while_they_fit_their_cells(scale):
    vary, prices = {"units": range(6, 14), "crews": range(2, 7)}, {name: scale * own for name, own in PRICES.items()}
    figure, table = plot.cost(FLEET, vary, prices), maint.sweep(FLEET, vary, prices)
    texts, ax = figures(figure), figure.axes[0]
    for units, crews, cost in zip(table["units"], table["crews"], table["cost"], strict=True):
        text = texts[units, crews]
        written = text.get_text().replace(",", "").replace("k", "e3").replace("M", "e6").replace("G", "e9")
        assert float(written) == pytest.approx(cost, rel=5e-3)
        box = text.get_window_extent().transformed(ax.transData.inverted())
        assert units - 0.5 < box.x0 < box.x1 < units + 0.5
    figure.set_layout_engine("none")
    ax.set_position([0.1, 0.1, 0.1, 0.1])
    assert not figures(figure)


def test_todays_design_is_marked_even_if_it_lies_outside():
    cost = FLEET.solve().priced(**PRICES)
    assert legend(plot.cost(FLEET, SIZES, PRICES, today=True))[1] == f"Today: units 9, crews 3; cost {cost:.4g}"
    figure = plot.cost(FLEET, {"units": (12, 15)}, PRICES, today=True)
    assert legend(figure)[1].startswith("Today: units 9")
    assert figure.axes[0].get_xlim()[0] > 11


def levels(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == ":"]


def test_curves_carry_the_required_level():
    require, vary = {"pei3": (0.99, None), "cost": (None, 600)}, {"units": (1, 20)}
    fleet = FLEET.replace(crews=5)
    (ax,) = plot.measure(fleet, vary, require=require).axes
    assert (levels(ax), ax.get_ylabel()) == ([0.99], "Share of ordered time that is served")
    assert 0.3 < ax.transAxes.inverted().transform(ax.transData.transform((5, 0.99)))[1] < 0.7
    assert levels(plot.transient(fleet, 5, "pei3", require=require).axes[0]) == [0.99]
    assert levels(plot.measure(fleet, vary, "broken", require=require).axes[0]) == []
    left, right = plot.cost(fleet, vary, PRICES, require).axes
    assert (levels(left), levels(right)) == ([600], [0.99])
    assert_digits(right.lines[0].get_ydata(), maint.sweep(fleet, vary)["pei3"])
    each = {"unserved": (None, [0.1, 0.2, np.inf])}
    for name, own in {"unserved": [0.1, 0.2], "unserved_2": [0.2], "unserved_3": []}.items():
        assert levels(plot.measure(CHANNELS, vary, name, require=each).axes[0]) == own


def test_axes_name_their_units():
    vary = {"repair_rate": [1, 2]}
    ax = plot.cost(FLEET, vary, PRICES, time_unit="h").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Repair rate (repairs per busy crew, per hour)", "Cost (per hour)")
    assert plot.cost(FLEET, vary, PRICES).axes[0].get_ylabel() == "Cost (per unit of time)"
    assert plot.transient(FLEET, 1, time_unit="day").axes[0].get_xlabel() == "Time (in days)"
    ax = plot.measure(NETWORK, {"spares": [1, 2]}, "mean_downtime", time_unit="day").axes[0]
    assert " ".join(ax.get_ylabel().split()).endswith("in days)")


def bars(figure):
    return np.array([container.datavalues for container in figure.axes[0].containers]) / 100


def test_the_shortage_of_a_classical_network_is_the_tail_of_a_queue():
    network = maint.SparesNetwork(spares=2, total_failure_rate=0.5, repair_crews=1, repair_rate=1)
    figure = plot.shortage(network)
    (chances,) = bars(figure)
    last = len(chances) - 1
    np.testing.assert_allclose(chances, [1 - 0.5**3, *0.5 ** (np.arange(1, last) + 3), 0.5 ** (last + 2)], rtol=1e-6)
    assert figure.axes[0].get_xticklabels()[-1].get_text() == f"{last}+"
    assert legend(figure) == ["Short 12.5% of the time; the mean number short is 0.25"]


def test_the_shortages_of_fleets_have_the_means_of_their_solutions():
    for fleet in (FLEET, CHANNELS):
        chances = bars(plot.shortage(fleet.solve()))
        assert_digits(chances.sum(axis=1), np.ones(len(chances)))
        assert_digits(chances @ np.arange(chances.shape[1]), np.atleast_1d(fleet.solve().unserved))


def test_a_wide_shortage_is_a_curve():
    network = maint.SparesNetwork(active_units=400, spares=0, failure_rate=1, repair_crews=400, repair_rate=1)
    missing, shares = plot.shortage(network).axes[0].lines[0].get_data()
    np.testing.assert_allclose(shares, [100 * math.comb(400, count) / 2**400 for count in missing], rtol=1e-8)


def test_a_model_of_your_own_names_what_is_short():
    pumps = Pumps(pumps=2, crews=2, failure_rate=1, repair_rate=1)
    assert_digits(bars(plot.shortage(pumps, "down")), [[0.25, 0.5, 0.25]])
    with pytest.raises(ValueError, match="name the measure that counts what is short, which may be one of: down"):
        plot.shortage(pumps)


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
        (lambda: plot.shortage(UNIT), TypeError, "try maint.plot.action_limit"),
        (lambda: plot.shortage(FLEET, "pei3"), ValueError, "whole-numbered measure"),
        (lambda: plot.measure(FLEET, SIZES, require={"pie3": (0.9, None)}), ValueError, "did you mean 'pei3'"),
        (lambda: plot.transient(FLEET, 1, time_unit=24), TypeError, "a word such as 'hour'"),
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
