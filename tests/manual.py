"""The Python in the README and the manual.

``python tests/manual.py`` type-checks it. With ``--renew`` it runs the pages that show their
output, writes that output and their pictures into the manual, and compresses all its pictures.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: A block of code, and the block of its output if one follows.
SHOWN = re.compile(r"(^```python\n.*?^```\n)(\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)

# Strict, but a user's functions may be untyped, and other libraries may lack stubs. Errors inside
# the toolkit are left to its own run of mypy.
MYPY_SETTINGS = """
[mypy]
strict = True
disallow_untyped_defs = False
disallow_incomplete_defs = False
untyped_calls_exclude = {pages}, floris, numba
disable_error_code = import-untyped
follow_imports = silent
"""


def script(text):
    """The Python blocks of a page, each on the lines that it has there."""
    code = ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


PAGES = {
    path.relative_to(ROOT).as_posix(): code
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if (code := script(path.read_text("utf-8")))
}


def run(page, folder):
    """Run a page in a folder; return the process, and what each block printed."""
    blocks = BLOCK.findall((ROOT / page).read_text("utf-8"))
    Path(folder, "page.py").write_text("print(end='\\f')\n".join(blocks), "utf-8")
    environment = {**os.environ, "MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    process = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    return process, process.stdout.split("\f")


def shown(page):
    """For each block of code, the output that the page shows, or None."""
    return [each[3] for each in SHOWN.finditer((ROOT / page).read_text("utf-8"))]


def renew(page):
    """Rewrite the output that a page shows, and copy the pictures that it saves."""
    with tempfile.TemporaryDirectory() as folder:
        process, printed = run(page, folder)
        if process.returncode:
            sys.exit(f"{page}: {process.stderr}")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images" / f"tutorial_{picture.name}")

    def with_output(found):
        output = printed.pop(0)
        return f"{found[1]}\n```text\n{output}```\n" if found[2] else found[1]

    (ROOT / page).write_text(SHOWN.sub(with_output, (ROOT / page).read_text("utf-8")), "utf-8")


def compress_pictures():
    """To 256 colours, which makes a plot a third of its size in the repository."""
    for path in (ROOT / "docs/images").glob("*.png"):
        picture = Image.open(path)
        if picture.mode != "P":
            picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
                path, optimize=True
            )


def check_types():
    """Run mypy on each page as a script of its own, and return its exit status."""
    modules = {re.sub(r"\W", "_", page): page for page in PAGES}
    with tempfile.TemporaryDirectory() as folder:
        for module, page in modules.items():
            Path(folder, f"{module}.py").write_text(PAGES[page], "utf-8")
        Path(folder, "mypy.ini").write_text(MYPY_SETTINGS.format(pages=", ".join(modules)))
        checked = subprocess.run(
            [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache/manual", "."],
            cwd=folder,
            env={**os.environ, "MYPYPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            text=True,
        )
    for line in checked.stdout.splitlines():
        module, _, rest = line.partition(".py:")
        print(f"{modules[module]}:{rest}" if module in modules else line)
    return checked.returncode


if __name__ == "__main__":
    if "--renew" not in sys.argv:
        sys.exit(check_types())
    for page in PAGES:
        if any(output is not None for output in shown(page)):
            renew(page)
    compress_pictures()
