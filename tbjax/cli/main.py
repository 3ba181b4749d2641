"""The `tbjax` command."""

import errno
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

import tbjax
from tbjax.cli import (
    backtest,
    batch,
    compare,
    control,
    country,
    data,
    databook,
    diff,
    fit,
    forecast,
    models,
    paper,
    r0,
    regions,
    report,
    run,
    sensitivity,
    simulate,
    upgrade,
)
from tbjax.cli.help import GroupedHelp
from tbjax.cli.interrupt import stop_promptly
from tbjax.errors import ComputationError, InputError

app = typer.Typer(
    help="Tuberculosis modelling: from case counts to R0, forecasts and the best use of treatment.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    country.country,
    regions.regions,
    fit.fit,
    batch.batch,
    forecast.forecast,
    backtest.backtest,
    compare.compare,
    control.control,
    report.report,
    diff.diff,
    data.data,
    data.download,
    databook.databook,
    models.models,
    simulate.simulate,
    r0.r0,
    sensitivity.sensitivity,
    paper.paper,
    upgrade.upgrade,
):
    app.command(cls=GroupedHelp)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tbjax {tbjax.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _fail(message: object, code: int) -> NoReturn:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a name's letters
    # The matrices here are small, and idle BLAS threads would spin on the cores that JAX needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # the process is the command's own
        stop_promptly()
    try:
        app(arguments, prog_name="tbjax")
    except InputError as error:
        _fail(error, 2)
    except ComputationError as error:
        _fail(error, 1)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            _fail(f"{error.strerror}. What was there is kept: make room, and try again.", 1)
        _fail(f"{error.strerror}: {error.filename}." if error.filename else error, 1)
    finally:
        if arguments is None:
            gc.freeze()  # or Python spends a second sweeping JAX's objects before it exits
