"""When the events of a run fired, as its result holds and saves that."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, NoReturn, Self

import numpy as np

from dynsys.arguments import Floats, Ints, listing
from dynsys.errors import UnknownNameError
from dynsys.results.netcdf import EVENT_VARIABLES

if TYPE_CHECKING:
    from xarray import Dataset


class Firings(NamedTuple):
    """The times at which one event fired, in order, and the entry of its condition at each."""

    t: Floats
    agent: Ints


class EventLog(dict[str, Firings]):
    """The firings of each event, by name."""

    def __missing__(self, name: str) -> NoReturn:
        raise UnknownNameError(f"There is no event {name!r}; there is {listing(self) or 'none'}.")

    @classmethod
    def joined(cls, logs: Sequence[Mapping[str, Firings]]) -> Self:
        """Those of consecutive runs of one loop."""
        columns = {name: zip(*(log[name] for log in logs), strict=True) for name in logs[0]}
        return cls({name: Firings(*map(np.concatenate, each)) for name, each in columns.items()})

    def added_to(self, dataset: "Dataset") -> "Dataset":
        """A run's dataset with these events. If there are any, that makes it one of format 3."""
        if not self:
            return dataset
        columns = (np.concatenate(column) for column in zip(*self.values(), strict=True))
        variables = {
            name: (["_firing"], column)
            for name, column in zip(EVENT_VARIABLES, columns, strict=True)
        }
        counts = {name: firings.t.size for name, firings in self.items()}
        return dataset.assign(variables).assign_attrs(events=counts, dynsys_format=3)

    @classmethod
    def from_dataset(cls, dataset: "Dataset") -> Self:
        """What `added_to` stored."""
        if not (counts := dataset.attrs.get("events")):
            return cls()
        ends = np.cumsum(list(counts.values()))[:-1]
        times, agents = (np.split(dataset[name].values, ends) for name in EVENT_VARIABLES)
        return cls(zip(counts, map(Firings, times, agents), strict=True))
