"""The built-in algorithms, found among the files of this folder."""

import importlib
import inspect
import pkgutil
from pathlib import Path

from discrete.algorithms.base import Algorithm


def built_in() -> dict[str, type[Algorithm]]:
    """The algorithms of the package, in the order of their names."""
    found: dict[str, type[Algorithm]] = {}
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}."):
        for name, kind in inspect.getmembers(importlib.import_module(module.name), inspect.isclass):
            if issubclass(kind, Algorithm) and not inspect.isabstract(kind):
                found[name] = kind
    return dict(sorted(found.items()))
