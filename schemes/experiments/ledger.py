"""The cost of the experiments on a plant, and the plant's time at which each one starts."""

from dataclasses import dataclass

_GOLDEN = 0.6180339887  # its multiples never repeat modulo one


@dataclass
class Ledger:
    """Under noise the clock runs on, so that every experiment meets new noise, as on a real plant.

    Without noise every experiment starts at ``origin``, and so meets a drift at the same stage.
    """

    #: The first scheduled change of the plant. Experiments keep before it if they fit.
    horizon: float
    probes: int = 0
    seconds: float = 0.0
    running: bool = False
    origin: float = 0.0
    clock: float = 0.0

    def count(self, seconds: float, probes: int = 1) -> None:
        """Add an experiment to the cost."""
        self.probes += probes
        self.seconds += seconds

    def book(self, seconds: float, probes: int = 1) -> float:
        """Count an experiment, and return the time at which it starts."""
        self.count(seconds, probes)
        if not self.running:
            return self.origin
        if self.clock + seconds > self.horizon > seconds:
            self.rewind(self.horizon - self.origin - seconds)
        start, self.clock = self.clock, self.clock + seconds
        return start

    def rewind(self, window: float) -> None:
        """Set the clock to a new time within a window after the origin."""
        self.clock = self.origin + window * (self.probes * _GOLDEN % 1.0)
