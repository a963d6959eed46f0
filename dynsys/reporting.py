"""How commands report: one JSON object or a plain table, and figures written atomically."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynsys.errors import InputError
from dynsys.results.paths import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the figure and the data here.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]


def print_json(report: Mapping[str, object]) -> None:
    """Print strict JSON: arrays become lists, and what is not finite becomes null."""

    def plain(value: object) -> object:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    typer.echo(json.dumps(plain(report)))


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], note: str
) -> None:
    """Print a table in which every cell is text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for k, name in enumerate(header):
        table.add_column(name, justify="right" if k else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(title, table, note, sep="\n")


def output_folder(out: Path | None) -> None:
    """Make the folder before any long work, so that a bad one loses nothing."""
    if out is not None:
        if out.is_file():
            raise InputError(f"--out must be a folder, but {out} exists as a file.")
        out.mkdir(parents=True, exist_ok=True)


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save_figure(figure: "Figure", path: Path, *, dpi: int = 130) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=dpi)
