"""The one family of exceptions, and the one warning."""

import importlib
import importlib.util
import sys
import warnings
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

PACKAGES = ("dynsys", "plants", "schemes", "discrete", "windfarm")


class DynsysError(Exception):
    """Base class of every error that the toolkit raises on purpose."""


class InputError(DynsysError, ValueError):
    """An argument or a file cannot be used. The message says what was given and what is needed."""


class UnknownNameError(InputError, KeyError):
    """A name that a result does not hold."""

    __str__ = Exception.__str__


class UndefinedError(InputError):
    """A saved run needs something of the user's own, which is not defined as it was then."""


class IncompatibleError(DynsysError, ImportError):
    """A package that the toolkit needs is not the one that it expects."""


class MissingExtraError(DynsysError, ImportError):
    """An optional dependency is absent. The message says what to install."""


class RunError(DynsysError, RuntimeError):
    """A run failed part-way.

    Parameters
    ----------
    message : str
        The cause, the time or iteration, and a remedy.
    result : Result, optional
        What was computed before the failure; kept as the attribute ``result``.
    """

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result: Any = result  # of the class that the run would have returned


class AssumptionWarning(UserWarning):
    """An assumption of a convergence theorem does not hold; the run goes ahead."""


def warn(message: str, category: type[Warning] = AssumptionWarning) -> None:
    """Issue a warning that points at the first caller outside the toolkit and SciPy."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (*PACKAGES, "scipy"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f"Install dynsys-toolkit[{extra}]; in a checkout, pip install '.[{extra}]'."
        ) from error


def require_unshadowed(package: str) -> None:
    """Refuse a user's file that Python would import in place of one of the toolkit's packages."""
    found = importlib.util.find_spec(package)
    origin = Path(found.origin if found and found.origin else "")
    if package in PACKAGES and origin.name and not origin.with_name("py.typed").exists():
        raise IncompatibleError(
            f"{origin} hides the toolkit's package '{package}', which is needed here. Rename it."
        )
