from fractions import Fraction

import pytest
from support import assert_digits

import maint
from maint._files.scenario import parse_scenario
from maint._files.units import read_unit

FLEET = 'model = "dedicated-fleet"\n{}\n[parameters]\nunits = 28\ndemand = [20, 4]\ncrews = 6\n'
RATES = 'failure_rate = "1/400"\nrepair_rate = "1/72"\n'


def scenario(text, unit="hour", settings=()):
    file = parse_scenario(FLEET.format(f'time_unit = "{unit}"' if unit else "") + text, "s.toml", settings)
    file.settle("vary", "simulate", "durations")
    return file


@pytest.mark.parametrize(
    ("text", "base", "power", "multiple"),
    [
        ("Hrs.", "hour", 1, 1),
        ("in operating hours", "hour", 1, 1),
        ("1,000 h", "hour", 1, 1000),
        ("Tage", "day", 1, 1),
        ("hours per repair", "hour", 1, 1),
        ("1/a", "year", -1, 1),
        ("failures per unit per month", "month", -1, 1),
        ("per 1000 h", "hour", -1, 1000),
        ("/million hours", "hour", -1, 10**6),
        ("per 10^6 hrs", "hour", -1, 10**6),
        ("×10⁻⁶ h⁻¹", "hour", -1, 10**6),
        ("1e-6/h", "hour", -1, 10**6),
        ("1000/min", "minute", -1, Fraction(1, 1000)),
        ("FPMH", "hour", -1, 10**6),
        ("FIT", "hour", -1, 10**9),
        ("k€ p.a.", "year", -1, 1),
        ("mm/s/week", "week", -1, 1),
        ("mm/√day", "day", -0.5, 1),
        ("per square root of day", "day", -0.5, 1),
        ("per cycle", "cycle", -1, 1),
    ],
)
def test_a_unit_is_read_in_its_usual_spellings(text, base, power, multiple):
    assert read_unit(text)[:3] == (base, power, multiple)


@pytest.mark.parametrize("text", ["m", "mm", "h/day", "per 100 units per year", "per 0 h", "paper", ""])
def test_what_is_not_quite_a_unit_of_time_is_none(text):
    assert read_unit(text) is None


@pytest.mark.parametrize(
    "text",
    [
        'mtbf = 400\nmttr = "3 days"',
        'MTTF = "24000 min"\nrepair_time = 72',
        'Mean time between failures = "400h"\nmean_time_to_repair = "72:00"',
        'failure_rate = "2.5 per 1000 h"\nrepair_rate = "1/3 per day"',
        'failure_rate = "2500 FPMH"\nrepair_rate = "1/72 h"',
        'failure_rate = "2.5e6 FIT"\nmean_repair_time = "259200 s"',
        'failure_rate = "1.82625/month"\nrepair_rate = "121.75 per year"',
        'mtbf = [400, 1]\nmtbf2 = "400 h"\nmttr = 72\nrepair_rate = "1/72"',
    ],
)
def test_times_and_rates_in_any_unit_give_one_model(text):
    model = scenario(text).model()
    assert_digits([*model.failure_rate, model.repair_rate], [1 / 400, 1 / 400, 1 / 72], 1e-14)


def test_every_section_is_converted():
    file = scenario(
        """mtbf = "400 h"
        mttr = 3
        [prices]
        unserved = ["$1,200 per week", "50/h"]
        throughput = "$70"
        [vary]
        mttr = { from = "8 h", to = 1, step = "8 h" }
        failure_time2 = { from = "1 week", to = 28 }
        [require]
        availability = { min = "95%" }
        standby_time = { max = "36 h" }
        cost = { max = "10/h" }
        [simulate]
        horizon = "2 years"
        [durations]
        failure = ["12 h", { distribution = "exponential-mixture", rates = ["1/h", 2], weights = [1, 1] }]
        repair = { distribution = "weibull", mean = "72 h", shape = 2 }""",
        "days",
    )
    assert file.prices == {"unserved": [1200 / 7, 1200], "throughput": 70}
    assert_digits(file.vary["repair_rate"], [3, 1.5, 1])
    assert file.vary["failure_rate_2"] == (1 / 28, 1 / 7)
    assert file.require == {"availability": (0.95, None), "standby_time": (None, 1.5), "cost": (None, 240)}
    assert file.simulate == {"horizon": 730.5}
    assert (file.durations["failure"][0], file.durations["failure"][1].table["rates"]) == (0.5, [24, 2])
    assert file.durations["repair"].table == {"distribution": "weibull", "mean": 3, "shape": 2}


def test_a_rate_holds_against_its_time():
    with pytest.warns(UserWarning, match="mttr disagrees with repair_rate"):
        assert scenario(RATES + "mttr = 24").parameters["repair_rate"] == 1 / 72


def test_a_setting_replaces_every_spelling_of_its_parameter():
    file = scenario(
        RATES + "[vary]\nrepair_time = [1, 2]\ndemand2 = [3]", settings=["mttr=2d", "demand_2=5", "mtbf1=8"]
    )
    assert (file.parameters["repair_rate"], file.parameters["demand"], file.vary) == (1 / 48, [20, 5], {})
    assert file.parameters["failure_rate"] == [1 / 8, 1 / 400]


def test_without_a_time_unit_units_that_differ_are_converted_if_no_number_is_plain():
    file = scenario('mtbf = "400 h"\nmttr = "3 days"', None)
    assert (file.clock.unit, file.parameters["repair_rate"]) == ("hour", 1 / 72)


def test_without_a_time_unit_plain_numbers_take_the_one_unit_with_a_warning():
    with pytest.warns(UserWarning, match=r"plain numbers \(mttr\) are taken to be in days"):
        assert scenario('mtbf = "20 days"\nmttr = 4', None).parameters["repair_rate"] == 0.25


def test_setting_another_time_unit_says_that_plain_numbers_change_their_meaning():
    with pytest.warns(UserWarning, match="were written for the time_unit 'hour'"):
        scenario(RATES, settings=["time_unit=day"])


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ('mtbf = "400 h"\nmttr = "3 d"\n[prices]\ncrews = 5', None, r"units differ.*the price of crews.*time_unit ="),
        ('failure_rate = "5000 FPMH"\nrepair_rate = 0.3', None, "time_unit ="),
        ('failure_rate = "400 h"', "hour", "write 'per hour' if that is meant, or give the figure as mtbf"),
        ('mttr = "2/day"', "hour", "give the figure as repair_rate"),
        ('routing = "2 h"', "hour", "leave the unit out"),
        ('mtbf = "9000 cycles"', "hour", "cycles cannot be converted to hours"),
        ('mtbf = "3 m"', "hour", "not a number with a known unit"),
        ('mtbf = "$3"', "hour", "must be a number"),
        ("mtbf = -3", "hour", "not negative"),
        ("mttr = 0", "hour", "one over mttr must be positive"),
        ("mtbf = 3\nmttf = 3", "hour", "both set failure_rate"),
        ("repair_tme = 3", "hour", "did you mean 'repair_time'"),
        ("repair_duration = 3", "hour", "did you mean 'repair_time'"),
        ("repair = 3", "hour", "repair_rate for a rate, or repair_time for a time"),
        ("mtbf = 400 h", "hour", "in quotation marks"),
        ('time_unit = "day"', None, "belongs at the top"),
        ("", "huor", "did you mean 'hour'"),
        ('[prices]\ncrews = "$5"\nunits = "5 €"', "hour", "one currency"),
    ],
)
def test_a_figure_in_doubt_is_refused_with_the_remedy(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        scenario(text, unit)


def test_a_failure_rate_for_each_truck_is_not_taken_for_the_total():
    text = 'model = "spares-network"\n[parameters]\nactive_units = 24\nspares = 0\nrepair_crews = 3\n'
    assert parse_scenario(text + RATES, "s").model().solve().availability == pytest.approx(0.6723481313, abs=1e-10)
    with pytest.raises(ValueError, match=r"failure_rate \(failures per active.* or total_failure_rate"):
        parse_scenario(text + "fleet_failure_rate = 1", "s")


def test_python_gets_a_scenario_in_the_forms_that_the_tools_take(tmp_path):
    text = 'mtbf = "400 h"\n[vary]\nmttr = ["1 d", "3 d"]\ndemand2 = [4]\n[prices]\nunserved = 1\n[durations]\n'
    path = tmp_path / "s.toml"
    path.write_text(
        FLEET.format('time_unit = "h"') + text + 'repair = { distribution = "gamma", mean = "1 d", sd = 2 }'
    )
    read = maint.read_scenario(path)
    best = maint.sweep(read.model, read.vary, read.prices, read.require)
    assert (read.time_unit, best["repair_rate"].tolist(), best["demand_2"][0]) == ("hour", [1 / 24, 1 / 72], 4)
    assert read.durations["repair"].mean() == pytest.approx(24)
    assert "demand_2" in maint.sweep(read.model, {"demand2": [4]})


@pytest.mark.parametrize("name", ["mttr", "repair_rate"])
def test_a_setting_keeps_the_order_of_vary(name):
    file = scenario(RATES + "[vary]\nmttr = [1]\ncrews = [2]", settings=[f"vary.{name}=[1]"])
    assert list(file.vary) == ["repair_rate", "crews"]
