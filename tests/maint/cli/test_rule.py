from pathlib import Path

import pytest
from support import assert_digits, example

PRICES = [900, 400, 250]


def test_json_has_the_costs_and_the_measures(run):
    found, fleet = run("rule channels.toml -f json").json, example("dedicated-fleet")
    rule = fleet.best_rule(PRICES)
    assert (found["cost"], found["measures"]["availability"]) == (rule.cost, rule.solution.availability)
    assert found["simple"] == {"description": rule.simple.description, "cost": rule.simple.cost}
    assert_digits(found["best_routing_cost"], fleet.best_routing(PRICES).solve().priced(unserved=PRICES))


def test_the_table_has_every_state_with_a_broken_unit_and_counts_channels_from_1(run):
    rows, rule = run("rule channels.toml -f csv").rows, example("dedicated-fleet").best_rule(PRICES)
    received = [0, 0, 0]
    for row in rows:
        assert int(row["send_to"]) == rule.channel([int(row[f"serviceable_{k}"]) for k in (1, 2, 3)]) + 1
        received[int(row["send_to"]) - 1] += float(row["share_of_repairs"])
    assert len(rows) == 120
    assert_digits(received, rule.solution.channel_throughput / rule.solution.throughput)


def test_the_report_sets_the_rules_beside_random_routing(run):
    text = run("rule channels.toml").out
    assert "the best random routing  690.847  3.17 times as much" in text
    assert "The simple rule: Send each repaired unit to the short channel" in text


def test_a_price_that_is_not_weighed_gets_a_warning(run):
    assert "not that of standby" in run("rule channels.toml --set prices.standby=5").err
    assert not run("rule trucks.toml").err


def test_the_picture_is_written(run):
    pytest.importorskip("matplotlib")
    run("rule channels.toml --plot rule.png")
    assert Path("rule.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_without_channels_is_refused(refused):
    assert "has no channels to choose between" in refused("rule fleet.toml")
