"""The command line. Each command is a module, which imports the library only once it is called."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from netsim.cli.console import complain, show_warning
from netsim.errors import InputError, NetsimWarning
from netsim.io.version import __version__

COMMANDS = (
    *("demo", "init", "check", "generate", "run", "compare", "sweep"),
    *("fit", "forecast", "backtest", "report"),
)
"""Each is the function `command` in the module of that name."""
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"netsim {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate epidemics on graphs of people or of populations. Start with `netsim demo`."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Without arguments, the process is taken as ours."""
    signals: list[int] = []
    if arguments is None:
        _take_over_process(signals)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    code = 1
    try:
        code = _run(arguments)
    except KeyboardInterrupt:
        code = 130
    except Exception as error:
        if not signals:  # a library may turn an interrupt into an error of its own
            code = _explain(error)
    code = 128 + signals[0] if signals and code else code
    if arguments is None and code:
        _leave(code)
    return code


def _take_over_process(signals: list[int]) -> None:
    """SIGTERM stops a command as tidily as Ctrl-C. Either is noted in `signals`."""

    def stop(number: int, _: object) -> None:
        signals.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, stop)
    # Scanning the libraries' objects for cycles, as they are imported and again at exit, would
    # take much of a short command's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _leave(code: int) -> None:
    """End at once if an orderly exit would fail: on output that is stuck, or beside a compile."""
    try:
        _flush_output()
    except OSError:
        os._exit(code)
    if any(thread.name == "netsim" for thread in threading.enumerate()):
        os._exit(code)


def _flush_output() -> None:
    if sys.stdout:
        sys.stdout.flush()


def _explain(error: Exception) -> int:
    """Print the message for a foreseen failure, and return its exit code."""
    if isinstance(error, MemoryError):
        complain(
            "error",
            f"Out of memory{f' ({error})' if str(error) else ''}. Use a smaller network, fewer "
            "--workers or less under [record], or stream the runs to disk with --checkpoint.",
        )
    elif isinstance(error, InputError | OSError):
        complain("error", error)
    else:
        raise error
    return 1 if isinstance(error, MemoryError | OSError) else 2


def _run(arguments: Sequence[str] | None) -> int:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in COMMANDS:
        app.command(name)(import_module(f"netsim.cli.{name}").command)
    with warnings.catch_warnings():
        warnings.simplefilter("always", NetsimWarning)
        warnings.showwarning = show_warning(warnings.showwarning)
        try:
            app(arguments, prog_name="netsim")
        except SystemExit as stop:
            _flush_output()
            return stop.code if isinstance(stop.code, int) else 1
    return 0
