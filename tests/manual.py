"""The Python in the README and the manual. ``python tests/manual.py`` type-checks it."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)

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
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (code := script(path.read_text("utf-8")))
}


def check_types():
    """Run mypy on each page as a script of its own, and return its exit status."""
    modules = {re.sub(r"\W", "_", page): page for page in PAGES}
    with tempfile.TemporaryDirectory() as folder:
        for module, page in modules.items():
            Path(folder, f"{module}.py").write_text(PAGES[page], "utf-8")
        Path(folder, "mypy.ini").write_text(MYPY_SETTINGS.format(pages=", ".join(modules)))
        run = subprocess.run(
            [sys.executable, "-m", "mypy", "--cache-dir", ROOT / ".mypy_cache/manual", "."],
            cwd=folder,
            env={**os.environ, "MYPYPATH": str(ROOT)},
            stdout=subprocess.PIPE,
            text=True,
        )
    for line in run.stdout.splitlines():
        module, _, rest = line.partition(".py:")
        print(f"{modules[module]}:{rest}" if module in modules else line)
    return run.returncode


if __name__ == "__main__":
    sys.exit(check_types())
