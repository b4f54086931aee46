import pytest
from support import ROOT

from maint._files.scenario import open_scenario, parse_scenario

FLEET = (ROOT / "examples/on-demand-fleet.toml").read_text()
HEAD = 'model = "on-demand-fleet"\n'


@pytest.mark.parametrize(
    "data",
    [
        FLEET.encode("utf-8-sig"),
        FLEET.replace("\n", "\r\n").encode("utf-16"),
        ("# Düsseldorf\n" + FLEET).replace("\n", "\r").encode("cp1252"),
        FLEET.replace("failure_rate =", "Failure Rate\u00a0=").replace("[prices]", "[Prices]").encode(),
        FLEET.replace('"on-demand-fleet"', "“OnDemandFleet”").encode(),
        FLEET.replace("units = 9", "units = 9.0").replace("regions = 5", 'regions = "5"').encode(),
        FLEET.replace("repair_rate = 1.0", 'repair_rate = "24/24"').encode(),
    ],
    ids=range(7),
)
def test_a_scenario_as_people_save_it_is_the_clean_one(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    scenario, clean = open_scenario(str(tmp_path / "s.toml")), parse_scenario(FLEET, "clean")
    assert (scenario.model(), scenario.prices, scenario.vary) == (clean.model(), clean.prices, clean.vary)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("{ from = 0.1, to = 0.7, step = 0.2 }", [0.1, 0.3, 0.5, 0.7]),
        ("{ from = 1, to = 6, step = 2 }", [1, 3, 5]),
        ("{ from = 0.5, to = 2, count = 4 }", [0.5, 1, 1.5, 2]),
        ("[1, 4]", [1, 4]),
        ("3", [3]),
    ],
)
def test_vary_spans_the_values_as_written(written, values):
    spanned = parse_scenario(f"{HEAD}[vary]\nrepair_rate = {written}", "s").vary["repair_rate"]
    assert list(spanned) == values
    assert not isinstance(spanned, tuple)  # which would be a range


@pytest.mark.parametrize(
    ("fields", "mean", "sd"),
    [
        ('"exponential", mean = 3', 3, 3),
        ('"gamma", mean = 3, sd = 2', 3, 2),
        ('"gamma", mean = 3, shape = 4', 3, 1.5),
        ('"lognormal", mean = 3, sd = 2', 3, 2),
        ('"lognormal", median = 1, sigma = 1', 1.6487212707, 2.1611974159),
        ('"Weibull", mean = 3, shape = 2', 3, 1.5681696026),
        ('"weibull", scale = 3, shape = 1', 3, 3),
        ('"uniform", min = 1, max = 5', 3, 4 / 12**0.5),
        ('"triangular", min = 0, mode = 3, max = 6', 3, 1.5**0.5),
    ],
)
def test_a_distribution_has_the_moments_that_it_was_given(fields, mean, sd):
    repair = (
        parse_scenario(f"{HEAD}[durations]\nrepair = {{ distribution = {fields} }}", "s").durations["repair"].make()
    )
    assert (repair.mean(), repair.std()) == pytest.approx((mean, sd), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[parameters]\nunits = 3", "the first line must be model"),
        ('model = "on-demand"', "did you mean 'on-demand-fleet'?"),
        ("site,units\nA,4", "a table goes after --cases"),
        (HEAD + "units = 3", "belongs below a line that says [parameters]"),
        (HEAD + "[price]", "did you mean 'prices'?"),
        (HEAD + "prices = 3", "[prices] expected lines"),
        (HEAD + "[parameters]\nunits = 3", "lacks regions, crews"),
        (HEAD + "[parameters]\nrepiar_rate = 3", "did you mean 'repair_rate'?"),
        (HEAD + "[parameters]\nunits = 3\nUnits = 4", "units is given twice"),
        (HEAD + "[parameters]\nunits = 3\nunits = 4", "line 4: cannot read `units = 4`: this name has been given"),
        (HEAD + "[parameters]\nunits = 2.5", "units must be a whole number"),
        (HEAD + "[parameters]\nunits = true", "units must be a number"),
        (HEAD + "[parameters]\nunits = { from = 1, to = 3 }", "belong under [vary]"),
        (HEAD + "[parameters]\nrepair_rate = nan", "repair_rate must be positive"),
        (HEAD + "[parameters]\nrepair_rate = 0,5\n", "line 3: cannot read `repair_rate = 0,5`: write numbers with"),
        (HEAD + '[parameters]\nrepair_rate = "1,250"', "decimal point and no commas"),
        (HEAD + "[parameters]\nrepair_rate = 1/24", "put a fraction in quotation marks"),
        (HEAD + "[parameters]\nrepair_rate = .5", "a digit on each side"),
        (HEAD + "[parameters]\nrepair_rate: 5", "put = between"),
        (HEAD + "[parameters]\nunits = " + "[" * 5000, "nested too deeply"),
        (HEAD + "[prices]\nunserverd = 3", "did you mean 'unserved'?"),
        (HEAD + "[vary]\nunits = { from = 5, to = 1 }", "must run upward"),
        (HEAD + "[vary]\nunits = { form = 1, to = 5 }", "did you mean 'from'?"),
        (HEAD + "[vary]\nunits = { from = 1, to = 5, count = 1e12 }", "limit on batch"),
        (HEAD + "[vary]\nunits = { from = 1, to = 5, step = 0 }", "must be positive"),
        (HEAD + "[require]\npei3 = 0.9", "as in pei3 = { min = 0.9 }"),
        (HEAD + '[durations]\nrepair = { distribution = "gama" }', "did you mean 'gamma'?"),
        (HEAD + '[durations]\nrepair = { distribution = "gamma", mean = 1 }', "takes mean and sd, or mean and shape"),
        (HEAD + '[durations]\nrepair = { distribution = "uniform", min = 2, max = 1 }', "must rise"),
        (HEAD + '[durations]\nrepair = { distribution = "weibull", mean = 2, shape = 1e-9 }', "too extreme"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_scenario_is_refused_with_the_file_and_the_cause(text, cause):
    with pytest.raises(ValueError, match=r"^s\.toml") as caught:
        parse_scenario(text, "s.toml").model()
    assert cause in str(caught.value)


def test_a_bad_setting_is_blamed_and_not_the_file():
    with pytest.raises(ValueError, match=r"^--set crew=3: .*did you mean 'crews'"):
        parse_scenario(FLEET, "s.toml", ["units=4", "crew=3"])


def test_a_file_past_the_limit_is_refused(limits):
    limits.file_size = 100
    with pytest.raises(ValueError, match="limit on file_size"):
        open_scenario(str(ROOT / "examples/on-demand-fleet.toml"))
