"""Wide chains with rare events, stiffness or many blocks, against Storm. The error is the worst relative one."""

import chains
import numpy as np
import pytest
import storm

import ctmc

TOO_SLOW = "Storm has no answer after 40 s of CPU time"


def worst(answer, exact):
    judged = exact > 1e-280
    return np.abs(np.asarray(answer)[judged] / exact[judged] - 1).max()


@pytest.mark.parametrize("who", ["ours", "Storm"])
@pytest.mark.parametrize("name", chains.HARD)
def test_stationary(race, note, name, who):
    case, title = chains.HARD[name](), f"every probability, {name}"
    if who == "ours":
        answer = race(
            title,
            who,
            lambda: ctmc.Chain(case.rates).stationary().probabilities,
            error=lambda answer: worst(answer, case.stationary),
            rounds=3,
        )
        assert worst(answer, case.stationary) < 1e-6
        return
    if name in ("stiff, 3 crews", "blocks"):
        pytest.skip(TOO_SLOW)
    model, environment = storm.model(case), storm.environment()
    solve = pytest.importorskip("stormpy").analysis.compute_steady_state_distribution
    try:
        race(
            title,
            who,
            lambda: solve(model, environment=environment),
            error=lambda answer: worst(answer.get_value_vector(), case.stationary),
            rounds=1,
        )
    except RuntimeError:
        note(f"{title}: Storm gave up")


def exact_mean_time(name):
    """The reliable system lumps into a line. The stiff one has no closed form, and its figure has 13 digits."""
    if name == "stiff, 16 crews":
        return 2920377.726726
    step = total = 0
    for down in range(9):
        step = (1 + min(down, 2) * step) / (1e-3 * (17 - down))
        total += step
    return total


@pytest.mark.parametrize("who", ["ours", "Storm"])
@pytest.mark.parametrize("name", ["stiff, 16 crews", "reliable"])
def test_mean_time(race, note, name, who):
    case, title = chains.HARD[name](), f"mean time until nine are down, {name}"
    targets = case.vectors["label_nine_down"]
    options = {"error": lambda answer: abs(answer / exact_mean_time(name) - 1), "rounds": 3 if who == "ours" else 1}
    if who == "ours":
        answer = race(title, who, lambda: ctmc.Chain(case.rates).hitting_time(targets)[0], **options)
        assert options["error"](answer) < 1e-10
        return
    if name == "reliable":
        pytest.skip(TOO_SLOW)
    stormpy = pytest.importorskip("stormpy")
    model, environment = storm.model(case, goal=targets), storm.environment()
    [formula] = stormpy.parse_properties('T=? [F "goal"]')
    try:
        race(
            title, who, lambda: stormpy.model_checking(model, formula, environment=environment).get_value(0), **options
        )
    except RuntimeError:
        note(f"{title}: Storm gave up")
