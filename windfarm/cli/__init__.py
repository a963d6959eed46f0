"""``dynsys windfarm``. Heavy imports wait until a command runs."""

from windfarm.cli.commands import app

__all__ = ["app"]
