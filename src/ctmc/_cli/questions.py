"""What each command asks of the chain."""

from argparse import Namespace
from typing import Any

import numpy as np

from ctmc._arguments import state_mask
from ctmc._cli.report import Report
from ctmc._stationary import SMALLEST
from ctmc._types import Floats, Mask
from ctmc.chain import Chain


def info(chain: Chain, options: Namespace) -> Report:
    closed, transient = chain.classes()
    sizes = {
        "states": len(chain),
        "transitions": chain._rates.nnz,
        "closed_classes": len(closed),
        "transient_states": len(transient),
    }
    labels = {name: int(mask.sum()) for name, mask in chain.labels.items()}
    rewards = {name: int(np.count_nonzero(reward)) for name, reward in chain.rewards.items()}
    sections = {"chain": sizes, "label": labels, "reward": rewards}
    return Report({**sizes, "labels": labels, "rewards": rewards}, ["count"], sections)


def stationary(chain: Chain, options: Namespace) -> Report:
    has_start = options.start is not None or np.count_nonzero(chain.labels.get("init", ())) == 1
    if not has_start and (classes := len(chain.classes().closed)) > 1:
        raise ValueError(
            f"the chain has {classes:,} closed classes, so the long run depends on the start; give --start"
        )
    start = _start(chain, options) if has_start else None
    result = chain.stationary(options.method, options.tol, start=start, rtol=options.rtol)
    worst = result.relative_error.max(where=result.probabilities > SMALLEST, initial=0)
    facts = {"method": result.method, "error": result.error, "relative_error": worst}
    return _distribution(chain, facts, ["long run"], "probabilities", result.probabilities)


def transient(chain: Chain, options: Namespace) -> Report:
    answer = chain.transient(options.time, _start(chain, options))
    return _distribution(chain, {"times": options.time}, _headings("at", options.time), "probabilities", answer)


def occupancy(chain: Chain, options: Namespace) -> Report:
    answer = chain.occupancy(options.time, _start(chain, options))
    return _distribution(chain, {"times": options.time}, _headings("up to", options.time), "occupancy", answer)


def hitting(chain: Chain, options: Namespace) -> Report:
    targets, start = _states(chain, options.target, "--target"), _start(chain, options)
    avoid = None if options.avoid is None else _states(chain, options.avoid, "--avoid")
    is_plain = options.within is None and avoid is None
    if options.reward is not None and not is_plain:
        raise ValueError("--reward is earned until the target is reached, so it goes with neither --within nor --avoid")
    answers = {"probability": chain.hitting_probability(targets, options.within, avoid)}
    if is_plain:
        answers["mean_time"] = chain.hitting_time(targets)
    if options.reward is not None:
        answers["mean_reward"] = chain.hitting_time(targets, options.reward)

    possible = start > 0  # An infinite mean elsewhere must not count.
    from_start = {name: answer[..., possible] @ start[possible] for name, answer in answers.items()}
    record = {**({"within": options.within} if options.within else {}), **from_start, "states": answers}
    headings = _headings("within", options.within) if options.within else [name.replace("_", " ") for name in answers]
    sections = {"from": {"start": np.hstack(list(from_start.values()))}}
    return Report(record, headings, sections, np.vstack(list(answers.values())), chain.states)


def _distribution(chain: Chain, facts: dict[str, Any], headings: list[str], key: str, answer: Floats) -> Report:
    labels = {name: answer[..., mask].sum(axis=-1) for name, mask in chain.labels.items()}
    rewards = {name: answer @ reward for name, reward in chain.rewards.items()}
    record = {**facts, "labels": labels, "rewards": rewards, key: answer}
    sections = {"label": labels, "reward": rewards}
    return Report(record, headings, sections, np.atleast_2d(answer), chain.states, likeliest_first=True)


def _headings(words: str, times: list[float]) -> list[str]:
    return [f"{words} {time:.15g}" for time in times]


def _states(chain: Chain, text: str, option: str) -> Mask:
    """A word is a label first, then a state's name, and a state's index only if no name is a number."""
    names = set(chain.states) if isinstance(chain.states[0], str) else set()
    has_indices = not any(str(name).isdecimal() for name in names)
    words = [text] if text in chain.labels or text in names else [word.strip() for word in text.split(",")]
    states = [
        int(word) if has_indices and word not in chain.labels and word.isdecimal() and len(word) < 19 else word
        for word in words
    ]
    return np.any([state_mask(state, len(chain), chain.labels, option, chain.states) for state in states], axis=0)


def _start(chain: Chain, options: Namespace) -> Floats:
    initial = np.count_nonzero(chain.labels.get("init", ()))
    if options.start is None and initial > 1:
        raise ValueError(f"{initial:,} states have the label init; choose one with --start, or all with --start init")
    if options.start is None and not initial:
        return 1.0 * (np.arange(len(chain)) == 0)
    mask = _states(chain, "init" if options.start is None else options.start, "--start")
    if not mask.any():
        raise ValueError(f"--start names the label {options.start!r}, which no state has")
    return mask / mask.sum()
