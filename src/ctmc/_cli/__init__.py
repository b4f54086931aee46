"""The `ctmc` command: answers about the chain in a file."""

import argparse
import io
import math
import os
import sys
from collections.abc import Sequence

from ctmc._cli import questions, report
from ctmc._command import run_command
from ctmc._output import atomic_write
from ctmc._stationary import METHODS, RTOL
from ctmc._version import __version__
from ctmc.chain import Chain
from ctmc.formats import read, write
from ctmc.formats._companions import beside
from ctmc.formats._reading import HOLDS
from ctmc.formats._writing import WRITERS

_STATES = "a label, or states by name or by number such as 0,4,7"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    return run_command("ctmc", lambda: _run(make_parser().parse_args(argv)))


def _run(options: argparse.Namespace) -> None:
    if options.question is None:
        write(_read(options), options.new_file, options.to)
        return
    suffix = os.path.splitext(options.output or "")[1][1:].lower()
    render = report.FORMATS[options.format or (suffix if suffix in report.FORMATS else "table")]
    if options.output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A label may have letters that the terminal lacks.
            sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout.writelines(render(options.question(_read(options), options), options.all))
        return
    inputs = [options.file, options.labels, options.states, *(options.rewards or ()), *beside(options.file).paths()]
    if os.path.isfile(options.output) and any(name and os.path.samefile(name, options.output) for name in inputs):
        raise ValueError(f"--output would overwrite {options.output}, which is a part of the chain")
    with atomic_write(options.output) as file:  # A bad name should fail before the work, not after it.
        file.writelines(text.encode() for text in render(options.question(_read(options), options), options.all))


def _read(options: argparse.Namespace) -> Chain:
    files = {name: getattr(options, name) for name in ("labels", "states", "rewards")}
    if options.alone:
        files = {name: given or False for name, given in files.items()}
    return read(options.file, holds=options.holds, constants=",".join(options.constants or ()), **files)


def _time(text: str) -> float:
    try:
        time = float(text)
    except ValueError:
        time = math.nan
    if not 0 <= time < math.inf:
        raise argparse.ArgumentTypeError(f"a time must be a finite number that is not negative, not {text!r}")
    return time


def _share(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or none, not {text!r}") from None


def make_parser() -> argparse.ArgumentParser:
    reading = argparse.ArgumentParser(add_help=False)
    reading.add_argument(
        "file",
        metavar="FILE",
        help="a .tra, .drn or .mtx file; a table of from, to and rate; or, with stormpy, a PRISM, JANI or UMB model",
    )
    add = reading.add_argument_group("reading", "The files beside a .tra file are read with it.").add_argument
    add("--labels", metavar="FILE", help="another file of labels")
    add("--states", metavar="FILE", help="another file of states")
    add("--rewards", metavar="FILE", action="append", help="another file of rewards; may be repeated")
    add("--alone", action="store_true", help="leave the files beside it unread")
    add("--holds", choices=HOLDS, default="generator", help="what a .mtx file holds; 'rates' ignores the diagonal")
    add("--constants", metavar="NAME=VALUE,...", action="append", help="for a PRISM or JANI model; may be repeated")

    printing = argparse.ArgumentParser(add_help=False)
    add = printing.add_argument_group("output").add_argument
    add("--format", choices=report.FORMATS, help="by default a table, or what the suffix of --output says")
    add("--output", "-o", metavar="FILE", help="instead of standard output")
    add("--all", action="store_true", help="list every state in a table, as JSON and CSV always do")

    starting = argparse.ArgumentParser(add_help=False)
    starting.add_argument("--start", metavar="STATES", help=f"{_STATES}, equally likely (default: init, or else 0)")

    parser = argparse.ArgumentParser(
        prog="ctmc", description="Answers about the continuous-time Markov chain in a file."
    )
    parser.add_argument("--version", action="version", version=f"ctmc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, question: object, words: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=words, description=f"{words[0].upper()}{words[1:]}.", parents=[reading, *parents]
        )
        sub.set_defaults(question=question)
        return sub

    command("info", questions.info, "the chain's size, closed classes, labels and rewards", printing)
    add = command(
        "stationary", questions.stationary, "long-run probabilities and rewards", starting, printing
    ).add_argument
    add("--tol", type=float, default=1e-10, help="the error allowed, in the 1-norm (default: %(default)s)")
    add("--rtol", type=_share, default=RTOL, help="the relative error allowed in each, or none (default: %(default)s)")
    add("--method", choices=METHODS, default="auto", help="by default the cost decides")
    for name, question, words in (
        ("transient", questions.transient, "probabilities and reward rates at given times"),
        ("occupancy", questions.occupancy, "the mean time spent, and reward earned, up to given times"),
    ):
        add = command(name, question, words, starting, printing).add_argument
        add("--time", "--times", "-t", type=_time, nargs="+", action="extend", required=True, help="one or more")
    add = command(
        "hitting", questions.hitting, "the chance and the mean time to reach a set of states", starting, printing
    ).add_argument
    add("--target", "--targets", metavar="STATES", required=True, help=_STATES)
    add("--avoid", metavar="STATES", help="count only the paths that keep out of these")
    add(
        "--within", metavar="TIME", type=_time, nargs="+", action="extend", help="the chance within each time, not ever"
    )
    add("--reward", metavar="NAME", help="also the mean reward that is earned on the way")
    add = command("convert", None, "write the chain in another format").add_argument
    add("new_file", metavar="NEW_FILE", help="a final .gz or .xz packs it")
    add("--to", choices=WRITERS, help="by default the suffix decides, and .tra means prism")
    return parser
