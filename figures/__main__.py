"""Draw the gallery: ``python -m figures [--list] [--out DIR] [NAME ...]``."""

import ast
import importlib
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import track

SCRIPTS = {
    path.stem: ast.get_docstring(ast.parse(path.read_text("utf-8"))) or ""
    for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    if path.stem != "common"
}


def main(
    names: Annotated[list[str] | None, typer.Argument(help="Names, or their beginnings.")] = None,
    only_list: Annotated[bool, typer.Option("--list", help="Name the figures.")] = False,
    out: Annotated[Path, typer.Option(help="Where the PNG files go.")] = Path("out/figures"),
) -> None:
    """Draw figures, and print what each measures."""
    if unknown := [name for name in names or () if not any(s.startswith(name) for s in SCRIPTS)]:
        raise typer.BadParameter(f"There is no figure {unknown[0]}; see --list.")
    chosen = [script for script in SCRIPTS if script.startswith(tuple(names or [""]))]
    if only_list:
        for name in chosen:
            print(f"{name:<22} {SCRIPTS[name].splitlines()[0]}")
        return
    import matplotlib.pyplot as plt
    from PIL import Image

    plt.switch_backend("agg")
    out.mkdir(parents=True, exist_ok=True)
    for name in track(chosen, "Drawing", transient=True):
        figure, measured = importlib.import_module(f"figures.{name}").draw()
        figure.savefig(path := out / f"{name}.png", dpi=90)
        plt.close(figure)
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
            path, optimize=True
        )
        print(f"{name}: " + "; ".join(f"{key} {value:.4g}" for key, value in measured.items()))


if __name__ == "__main__":
    typer.run(main)
