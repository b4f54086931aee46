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
    assert run("optimize short.toml").out == run("optimize fleet.toml").out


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
        ("solve fleet.toml", "orders"),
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
        ("optimize fleet.toml --set units=3 --set crews=3", "nothing to vary"),
        ("optimize net.toml --set total_failure_rate=9", "overloaded"),
        ("sweep unit.toml --set vary.lead_rate.count=", "needs a count or a step for lead_rate"),
        ("sweep fleet.toml --set vary.crews=[1,0]", "crews must be a whole number"),
        ("sweep fleet.toml --set regions=[1,2]", "regions is a list"),
    ],
)
def test_bad_designs_are_refused_with_the_cause(refused, line, cause):
    assert cause in refused(line)
