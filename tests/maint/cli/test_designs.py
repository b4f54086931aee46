import sys
from pathlib import Path

import pytest

import maint
from maint._designs.study import Study


def test_optimize_finds_the_reference_designs(run):
    best = run("optimize fleet.toml -f json").json
    assert (best["parameters"]["units"], best["parameters"]["crews"], round(best["cost"], 6)) == (11, 5, 405.615727)
    assert best == run("solve fleet.toml --set units=11 --set crews=5 -f json").json
    lead = run("optimize fleet.toml --set require.pei3=").out.splitlines()[0]
    assert lead == "The best of 200 designs has units = 9, crews = 4, and costs 365.16."


def test_a_range_without_a_count_is_searched_continuously(run):
    best = run("optimize unit.toml --set vary.lead_rate.count= -f json").json
    assert best["parameters"]["lead_rate"] == pytest.approx(0.624679, abs=1e-5)
    assert best["cost"] == pytest.approx(2.051942, abs=1e-6)


def test_setting_a_varied_parameter_pins_it(run):
    assert run("optimize fleet.toml --set crews=8 -f json").json["parameters"]["crews"] == 8
    assert (
        run("optimize unit.toml --set lead_rate=1 -f json").json
        == run("solve unit.toml --set lead_rate=1 -f json").json
    )


def test_a_varied_parameter_need_not_be_among_the_parameters(run):
    Path("short.toml").write_text(Path("fleet.toml").read_text().replace("units = 9", ""))
    assert run("optimize short.toml -f json").out == run("optimize fleet.toml -f json").out
    assert "today" not in run("optimize short.toml").out


def test_the_report_compares_the_best_with_the_runners_up_and_with_today(run):
    lines = run("optimize fleet.toml").out.splitlines()
    feasible = [row for row in run("sweep fleet.toml -f json").json if row["feasible"]]
    best, *others = sorted(feasible, key=lambda row: row["cost"])
    saving = run("solve fleet.toml -f json").json["cost"] - best["cost"]
    assert lines[1].startswith(f"Changing units from 9 to 11 and crews from 9 to 5 saves {saving:.6g} per unit of time")
    assert lines[2] == "Share of ordered time that is served (pei3): 0.9923, against 0.984974 today."
    rows = [line.split() for line in lines if line.startswith("  runner-up")]
    expected = [[own["units"], own["crews"], own["cost"], own["cost"] - best["cost"], own["pei3"]] for own in others]
    assert [list(map(float, row[1:])) for row in rows] == [pytest.approx(row, rel=1e-5) for row in expected[:5]]
    assert next(line for line in lines if line.startswith("  today")).endswith("0.984974  not as required")
    items = lines[next(at for at, line in enumerate(lines) if "cost per unit of time of" in line) + 1 :][:7]
    *changes, total = (float(line.split()[-1]) for line in items)
    assert (sum(changes), total) == pytest.approx((-saving, -saving), rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "changes", "words"),
    [
        ("net", {}, "Changing spares from 5 to 7 adds 8.46771 per unit of time"),
        ("net", {"spares = 5": "spares = 7"}, "That is today's design, so nothing needs to change."),
        ("net", {"spares = 5": "spares = 8"}, "runner-up, today"),
        ("net", {"spares = 5": "spares = 7", "from = 0": "from = 9"}, "Today's design is cheaper and will do"),
        ("net", {"repair_crews = 2": "repair_crews = 1", "rate = 0.8": "rate = 1.2"}, "to compare: it is overloaded"),
        ("channels", {"crews = { from = 1, to = 6 }": "demand_3 = [2]", "0.8": "0.5"}, "demand_3 from 3 to 2"),
        ("channels", {"crews = { from = 1, to = 6 }": "demand = [1]", "0.8": "0.5"}, "demand from 1/2/3 to 1"),
        ("fleet", {"crews = { from = 1, to = 10 }": "mttr = [0.5, 2]"}, "mttr from 1 to "),
        ("unit", {", count = 37": ""}, "Changing lead_rate from 0.5 to 0.6246"),
    ],
)
def test_today_is_whatever_the_parameters_say(run, scenario, changes, words):
    text = Path(f"{scenario}.toml").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    Path("mine.toml").write_text(text)
    assert words in run("optimize mine.toml").out


@pytest.mark.parametrize("scenario", ["channels.toml", "net.toml", "unit.toml"])
def test_the_optimum_of_each_example_is_the_cheapest_feasible_row_of_its_sweep(run, scenario):
    ending, rows = run(f"optimize {scenario} -f json"), run(f"sweep {scenario} -f json").json
    costs = [row.get("total_cost", row["cost"]) for row in rows if row.get("feasible", True)]
    assert ending.json["cost"] == pytest.approx(min(costs), rel=1e-9)
    assert not ending.err


def test_an_optimum_on_the_edge_gets_a_warning(run):
    assert "edge of the range" in run("optimize fleet.toml --set vary.units.to=11").err


def test_a_sweep_has_the_librarys_rows_in_every_format(run):
    fleet = maint.OnDemandFleet(**run("solve fleet.toml -f json").json["parameters"])
    expected = maint.sweep(fleet, {"units": range(1, 21), "crews": range(1, 11)})["pei3"].tolist()
    ending = run("sweep fleet.toml -f csv")
    assert [float(row["pei3"]) for row in ending.rows] == expected
    assert [row["pei3"] for row in run("sweep fleet.toml -f json").json] == expected
    lines = run("sweep fleet.toml --measures pei3").out.splitlines()
    assert lines[0].split() == ["units", "crews", "pei3", "cost", "feasible"]
    assert [float(line.split()[2]) for line in lines[1:201]] == pytest.approx(expected, rel=1e-5)
    assert not run("sweep fleet.toml -o designs.csv").out
    assert Path("designs.csv").read_text() == ending.out


@pytest.mark.parametrize(("flag", "chunks_left"), [("", 2), ("--resume", 2), ("--no-resume", 4)])
def test_an_interrupted_sweep_goes_on_where_it_stopped(run, monkeypatch, flag, chunks_left):
    whole, judge, judged = run("sweep fleet.toml -f csv").out, Study.judge, []

    def interrupted_once(study, settings):
        if len(settings["units"]) == 50:
            judged.append(settings)
            if len(judged) == 3:
                raise KeyboardInterrupt
        return judge(study, settings)

    monkeypatch.setattr(Study, "chunk_length", lambda study, grid: 50)
    monkeypatch.setattr(Study, "judge", interrupted_once)
    assert "designs.csv.partial" in run("sweep fleet.toml -o designs.csv", status=130).err
    assert not Path("designs.csv").exists()
    run(f"sweep fleet.toml -o designs.csv {flag}")
    assert len(judged) == 3 + chunks_left
    assert Path("designs.csv").read_text() == whole


def test_the_ending_parquet_gives_parquet(run):
    parquet = pytest.importorskip("pyarrow.parquet")
    run("sweep fleet.toml -o designs.parquet")
    assert parquet.read_table("designs.parquet").to_pylist() == run("sweep fleet.toml -f json").json


@pytest.mark.filterwarnings("ignore")
def test_a_sweep_on_a_cluster_has_the_same_rows(run):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = run(f"sweep fleet.toml -f csv --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count > 0
    assert remote.out == run("sweep fleet.toml -f csv").out


@pytest.mark.parametrize(
    ("line", "title"),
    [
        ("solve fleet.toml", "units being short"),
        ("solve channels.toml", "channel 3: short"),
        ("optimize net.toml --set time_unit=day", "cost (per day)"),
        ("optimize net.toml", "today: spares 5"),
        ("sweep net.toml --measures stockout", "required: at most 0.05"),
        ("solve fleet.toml --until 2 --measures pei3", "required: at least 0.99"),
        ("solve unit.toml", "limit"),
        ("solve fleet.toml --until 2 --measures broken", "broken"),
        ("optimize fleet.toml", "cost"),
        ("sweep net.toml --measures stockout", "stock"),
    ],
)
def test_a_plot_is_drawn_beside_the_result(run, line, title):
    pytest.importorskip("matplotlib")
    assert run(f"{line} --plot picture.svg").out == run(line).out
    assert title in Path("picture.svg").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize(
    ("package", "flags", "extra"),
    [
        ("matplotlib", "--plot a.png", "plot"),
        ("pyarrow", "-o a.parquet", "parquet"),
        ("distributed", "--scheduler x", "cluster"),
    ],
)
def test_a_missing_extra_gets_its_install_command(refused, monkeypatch, package, flags, extra):
    monkeypatch.setitem(sys.modules, package, None)
    message = refused(f"sweep fleet.toml {flags}")
    assert "pip install" in message
    assert f"[{extra}]" in message


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("optimize fleet.toml --set vary.units.to=6", "the nearest miss is units=6"),
        ("optimize fleet.toml --set vary.crews.to=2", "widen the range of crews upward"),
        ("optimize fleet.toml --set units=7 --set crews=3 --set vary.mttr=[1,2]", "that means a shorter mttr"),
        ("optimize fleet.toml --set units=3 --set crews=3", "nothing to vary"),
        ("optimize net.toml --set total_failure_rate=9", "overloaded"),
        ("sweep unit.toml --set vary.lead_rate.count=", "needs a count or a step for lead_rate"),
        ("sweep fleet.toml --set vary.crews=[1,0]", "crews must be a whole number"),
        ("sweep fleet.toml --set regions=[1,2]", "regions is a list"),
    ],
)
def test_bad_designs_are_refused_with_the_cause(refused, line, cause):
    assert cause in refused(line)
