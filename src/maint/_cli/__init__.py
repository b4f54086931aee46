"""The `maint` command."""

from collections.abc import Sequence

from ctmc._command import run_command
from maint._cli.arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""

    def work() -> None:
        options = make_parser().parse_args(argv)
        options.command(options)

    return run_command("maint", work)
