"""The ``gausspost`` command. Each command imports what it needs, so that help comes at once."""

import os
from collections.abc import Sequence

import click

from ..version import __version__
from . import chains, changes, joint, posteriors, results
from .config import config
from .console import cause_of, complain, console
from .demo import demo
from .refine import refine

COMMANDS = (
    demo,
    chains.fit,
    posteriors.info,
    posteriors.check,
    posteriors.plot,
    results.table,
    results.profile,
    results.significance,
    posteriors.sample,
    changes.derive,
    changes.prior,
    joint.combine,
    joint.tension,
    chains.evidence,
    refine,
    config,
)


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 success, 1 error, 2 wrong usage, 3 a failed check or unreliable result.",
)
@click.version_option(
    __version__, "--version", prog_name="gausspost", message="%(prog)s %(version)s"
)
def gausspost() -> None:
    """Turn an MCMC chain into a small analytic posterior.

    \b
    Start with:
      gausspost demo
      gausspost fit chains/run -o run.json
      gausspost check run.json chains/run
      gausspost plot run.json --chain chains/run -o run.pdf
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Every failure is one line on stderr."""
    with console():
        try:
            # Wildcards are left to the shell: a parameter may well be named x[0].
            status = gausspost.main(
                arguments, "gausspost", standalone_mode=False, windows_expand_args=False
            )
            return int(status or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return 2
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "gausspost"
            complain("error", f"{error.format_message()} (see {command} --help)")
            return 2
        except click.Abort:
            complain("error", "interrupted")
            return 130
        except Exception as error:
            if os.environ.get("GAUSSPOST_DEBUG"):
                raise
            complain("error", cause_of(error))
            return 1
