"""Run the benchmarks and print a Markdown table: ``python -m benchmarks [MODULE ...]``."""

import importlib
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import Row


def _line(row: Row) -> str:
    ratio = verdict = ""
    if row.theirs is not None:
        ratio = f"{row.theirs / row.ours:,.{1 + (row.theirs < row.ours)}f}×"
        if row.required is not None:
            met = row.theirs / row.ours >= row.required
            goal = f", goal {row.goal:g}×" if row.goal else ""
            verdict = f"{row.required:.3g}× {'met' if met else 'MISSED'}{goal}"
    theirs = "" if row.theirs is None else f"{row.theirs:.3g}"
    cells = [row.case, f"{row.ours:.3g}", row.against, theirs, ratio, verdict]
    return "| " + " | ".join([*cells, f"{row.megabytes:,.0f}", row.note]) + " |"


def report(name: str) -> None:
    """Print the rows of one module as they are measured."""
    for row in importlib.import_module(f"benchmarks.{name}").measure():
        print(_line(row), flush=True)


def main(names: list[str]) -> int:
    """Run the named modules, or all; the exit status is 1 if one of them failed."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    known = [path.stem for path in files if "\ndef measure(" in path.read_text("utf-8")]
    if unknown := set(names) - set(known):
        sys.exit(
            f"No benchmark named {', '.join(sorted(unknown))}; choose from {', '.join(known)}."
        )
    print("| Case | Ours, s | Against | Theirs, s | Ratio | Required | Peak MB | Note |")
    print("|---" * 8 + "|", flush=True)
    code = "from benchmarks.__main__ import report; report({!r})"
    runs = [subprocess.run([sys.executable, "-c", code.format(name)]) for name in names or known]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
