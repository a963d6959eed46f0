"""The random numbers that a user's own functions draw, in a gradient or in `Agents.apply`."""

import random
from collections.abc import Callable
from functools import partial

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.jit.kernels import kernel
from dynsys.side_effects import Generator, generators_of


class OwnDraws:
    """With a ``key``, it seeds the generators that those functions reach, until `restore`.

    Without one it leaves them alone, so that a script which seeds them itself keeps its numbers.
    """

    def __init__(self, key: list[int] | None, *, check: bool = False) -> None:
        self._key, self._check = key, check
        #: Whether some function draws.
        self.found = False
        self._generators: list[Generator] = []
        self._seeds_globals = False
        self._restorers: list[Callable[[], object]] = []

    def adopt(self, functions: object, sample: Callable[[], Floats], what: str) -> None:
        """Take over the draws of some functions, which ``sample`` calls on fixed arguments."""
        reached = generators_of(functions)
        self.found = True
        if self._key is None:
            return
        for generator in reached.named:
            if not any(generator is known for known in self._generators):
                self._generators.append(generator)
                self._restorers.append(_restorer(generator))
        if reached.uses_globals and not self._seeds_globals:
            self._seeds_globals = True
            self._restorers.append(partial(np.random.set_state, np.random.get_state()))  # noqa: NPY002
            self._restorers.append(partial(random.setstate, random.getstate()))
        is_repeatable = not self._check or self._is_repeatable(sample)
        self.seed()
        if is_repeatable:
            return
        trouble = f"{what} does not repeat its results for the same seed"
        if reached.makes_generator:
            raise InputError(
                f"{trouble}: it makes a new generator in each call. Make one outside of the "
                "function, and solve will seed it; or leave seed= out."
            )
        self._check = False  # one warning will do
        warn(f"{trouble}. It draws from a source that cannot be seeded.", RuntimeWarning)

    def _is_repeatable(self, sample: Callable[[], Floats]) -> bool:
        self.seed()
        first = sample()
        self.seed()
        return bool(np.allclose(first, sample(), 1e-12, 0.0, equal_nan=True))

    def seed(self) -> None:
        """Put every generator at the start of this run's stream."""
        if self._key is None:
            return
        streams = np.random.SeedSequence(self._key).spawn(len(self._generators) + 1)
        if self._seeds_globals:
            for_numpy, for_python = streams[0].generate_state(2).tolist()
            np.random.seed(for_numpy)  # noqa: NPY002
            random.seed(for_python)
            _seed_compiled(for_numpy, for_python)
        for generator, stream in zip(self._generators, streams[1:], strict=True):
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(stream).state
            else:
                generator.seed(int(stream.generate_state(1)[0]))

    def restore(self) -> None:
        """Leave the generators as they were found."""
        while self._restorers:
            self._restorers.pop()()


def _restorer(generator: Generator) -> Callable[[], object]:
    if isinstance(generator, np.random.Generator):
        return partial(setattr, generator.bit_generator, "state", generator.bit_generator.state)
    if isinstance(generator, np.random.RandomState):
        return partial(generator.set_state, generator.get_state(legacy=False))
    return partial(generator.setstate, generator.getstate())


@kernel
def _seed_compiled(for_numpy: int, for_python: int) -> None:
    """Jitted code has generators of its own, one pair in each thread."""
    np.random.seed(for_numpy)  # noqa: NPY002
    random.seed(for_python)
