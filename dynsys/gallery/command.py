"""``dynsys figures``. Heavy imports wait until a figure is drawn."""

import runpy
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from dynsys import reporting
from dynsys.errors import InputError
from dynsys.gallery import catalog
from dynsys.gallery.script import PDF_FONT_TYPE, standalone
from dynsys.results.paths import atomic_path

_LEAST_DPI = 10  # below about this, matplotlib cannot set the fonts


class Format(StrEnum):
    """The kinds of file that a figure is saved as."""

    png = "png"
    pdf = "pdf"
    svg = "svg"


def figures(
    names: Annotated[
        list[str] | None, typer.Argument(help="Names, or their beginnings; by default all.")
    ] = None,
    only_list: Annotated[bool, Option("--list", help="Name the figures, and draw none.")] = False,
    out: Annotated[Path, Option(metavar="DIR", help="Where the files go.")] = Path("out/figures"),
    formats: Annotated[
        list[Format] | None,
        Option("--format", case_sensitive=False, help="By default png. Repeat it for several."),
    ] = None,
    dpi: Annotated[int, Option(min=_LEAST_DPI, help="Dots an inch, for what is not vector.")] = 200,
    script: Annotated[
        bool, Option("--script", help="Write each figure's script, to edit, and draw none.")
    ] = False,
) -> None:
    """Draw the papers' figures and ours, and print what each measures."""
    chosen = catalog.selected(names or [])
    if only_list:
        for name in chosen:
            typer.echo(f"{name:<22} {catalog.title_of(name)}")
        return
    suffixes = list(dict.fromkeys(formats or [Format.png]))
    sources = {name: standalone(name, suffixes, dpi) for name in chosen}
    reporting.output_folder(out)
    if script:
        _hand_over(sources, out)
        return
    for name, source in sources.items():
        paths = [out / f"{name}.{suffix}" for suffix in suffixes]
        measured = _draw(name, source, paths, dpi)
        numbers = "; ".join(f"{quantity} {value:.4g}" for quantity, value in measured.items())
        typer.echo(f"{name}: {numbers}")
        typer.echo(f"Wrote {', '.join(map(str, paths))}", err=True)


def _hand_over(sources: dict[str, str], out: Path) -> None:
    """Write the scripts, or none of them if one would replace a file that may have been edited."""
    files = {out / f"{name}.py": source.encode() for name, source in sources.items()}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} exists, and is not the script that would be written. Move it, or give "
                "another --out."
            )
    for path, content in files.items():
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
        typer.echo(f"Wrote {path}")


def _draw(name: str, source: str, paths: list[Path], dpi: int) -> dict[str, float]:
    """Run a script's ``draw``, save its figure, and return what it measured."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{name}.py")
        file.write_text(source, "utf-8")
        figure, measured = runpy.run_path(str(file))["draw"]()
    with plt.rc_context({"pdf.fonttype": PDF_FONT_TYPE}):
        for path in paths:
            try:
                reporting.save_figure(figure, path, dpi=dpi)
            except (MemoryError, ValueError) as error:
                raise InputError(
                    f"{path} cannot be drawn at {dpi} dpi ({error}). Lower --dpi, or use a vector "
                    "format: --format pdf."
                ) from error
    plt.close(figure)
    return dict(measured)
