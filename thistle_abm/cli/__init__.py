"""The `thistle` command. Each subcommand imports what it needs only when it runs."""

import errno
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from thistle_abm import own_process
from thistle_abm.cli.app import live_app
from thistle_abm.cli.calibrate import calibrate
from thistle_abm.cli.fit import fit
from thistle_abm.cli.forecast import compare, forecast
from thistle_abm.cli.hindcast import hindcast
from thistle_abm.cli.inspect import inspect
from thistle_abm.cli.models import models
from thistle_abm.cli.optimise import optimise
from thistle_abm.cli.play import play
from thistle_abm.cli.priority import priority
from thistle_abm.cli.project import project
from thistle_abm.cli.rank import rank
from thistle_abm.cli.run import run
from thistle_abm.cli.sweep import sweep
from thistle_abm.cli.uncertainty import uncertainty
from thistle_abm.cli.validate import validate
from thistle_abm.errors import InputError, RunError

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(models, fit, project, forecast, compare, inspect, run, play),
    *(validate, uncertainty, sweep, calibrate, hindcast, rank, priority, optimise),
):
    app.command()(command)
app.command("app")(live_app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"thistle-abm {version('thistle-abm')}")
        raise typer.Exit


@app.callback()
def _thistle(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate plant invasions, plant by plant, beside their matrix or IPM and wave speed.

    Start with: thistle run nodding-thistle
    """


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar swaps the stream to keep its place.
        print(f"{record.levelname.lower()}: {record.getMessage()}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. It exits with 0, with 1 for a failed run or check, or 2 for bad input."""
    if arguments is None:  # The process is ours, and not that of a program which calls us.
        own_process.claim()
        if sys.argv[1:2] in (["run"], ["project"], ["play"]):
            own_process.pause_collecting()  # until its libraries have loaded
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:  # It was closed by the shell.
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8", errors="replace"))  # noqa: SIM115
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    log, handler = logging.getLogger("thistle_abm"), _ToStandardError()
    log.addHandler(handler)
    try:
        app(arguments, prog_name="thistle")
    except (InputError, RunError) as error:
        log.error(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        log.error("memory ran out. Ask for fewer cells, samples or mesh points.")
        sys.exit(1)
    except OSError as error:  # Such as from a library's cache, or from `>` to a file.
        if error.errno not in _DISK_FULL:
            raise
        log.error(f"{error.filename or 'output'} could not be written: {error.strerror}.")
        sys.exit(1)
    finally:
        log.removeHandler(handler)
        _flush_quietly()


def _flush_quietly() -> None:
    """Stay silent when a reader such as `head` has closed the pipe, but not if the disk is full."""
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno in _DISK_FULL:
            print(f"error: output could not be written: {error.strerror}.", file=sys.stderr)
            sys.exit(1)
