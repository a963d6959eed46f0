"""The root of the command line. Other packages add commands through an entry-point group."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Annotated

import typer

from dynsys.errors import DynsysError
from dynsys.gallery.command import figures


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"dynsys {metadata.version('dynsys-toolkit')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Distributed control and optimization over networks."""


def build_app() -> typer.Typer:
    """Collect the Typer apps of the group ``dynsys.commands``; one with one command is flat."""
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.command()(figures)
    for entry in sorted(metadata.entry_points(group="dynsys.commands"), key=lambda e: e.name):
        commands = entry.load()
        single = len(commands.registered_commands) == 1
        app.add_typer(commands, name=None if single else entry.name)
    return app


def _show_warning(message: Warning | str, *where: object, **more: object) -> None:
    typer.echo(f"Warning: {message}", err=True)


@contextmanager
def _showing_log() -> Iterator[None]:
    """Readers log which columns they used. A file that is read twice is reported once."""
    shown: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        seen = record.getMessage() in shown
        shown.add(record.getMessage())
        return not seen

    log, handler = logging.getLogger("dynsys"), logging.StreamHandler()
    level = log.level
    handler.addFilter(is_new)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line; an expected failure is one message and exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not end a long run
    with warnings.catch_warnings(), _showing_log():
        warnings.showwarning = _show_warning
        try:
            build_app()(arguments, prog_name="dynsys")
        except (DynsysError, OSError) as error:
            typer.echo(f"Error: {error}", err=True)
            sys.exit(1)
