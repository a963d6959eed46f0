"""Continuous-time consensus, on fixed and switching networks."""

import importlib

# It tells `dynsys.Equations` what to make of a `Switching` or a `Messages`.
importlib.import_module(f"{__name__}.stand_in")
