"""The commands that this package adds to ``dynsys``."""

import typer

app = typer.Typer(no_args_is_help=True)
