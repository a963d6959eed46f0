"""The processes of a run: one, or the ranks of an MPI communicator."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import DynsysError, InputError, RunError


class Team:
    """Collectives that cost nothing for a single process."""

    def __init__(self, comm: Any) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise InputError(f"comm must be a communicator of mpi4py, got {comm!r:.60}.")
        self.comm = comm
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        #: An error that every process raises, so that none is left waiting.
        self.shared_error: BaseException | None = None

    def gather(self, part: Any) -> list[Any]:
        """Every process's part, at every process."""
        return [part] if self.size == 1 else list(self.comm.allgather(part))

    def total(self, part: Any) -> Any:
        """The sum over the processes, the same to the last bit at each."""
        return part if self.size == 1 else sum(self.gather(part))

    def add_up(self, part: Floats) -> None:
        """`total`, in place."""
        self.comm.Allreduce(part.copy(), part)

    def halo(self, ghosts: Ints, holders: Ints, place: Ints, own: int) -> Callable[[Floats], None]:
        """A function that fills the rows after an array's ``own`` with these members' values."""
        ends = np.searchsorted(holders, np.arange(self.size + 1))
        asked = self.comm.alltoall([ghosts[ends[r] : ends[r + 1]] for r in range(self.size)])
        sends = [(r, place[members]) for r, members in enumerate(asked) if len(members)]
        receives = [
            (r, slice(own + ends[r], own + ends[r + 1])) for r in np.unique(holders).tolist()
        ]

        def fetch(array: Floats) -> None:
            parcels = [(r, array.take(rows, 0)) for r, rows in sends]
            requests = [self.comm.Irecv(array[rows], r) for r, rows in receives]
            requests += [self.comm.Isend(parcel, r) for r, parcel in parcels]
            for request in requests:
                request.Wait()

        return fetch

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """Around checks without collectives: if any process fails them, all raise."""
        failure = None
        try:
            yield
        except Exception as error:
            if self.size == 1:
                raise
            failure = error
        messages = self.gather(failure and str(failure))
        if failed := [rank for rank, message in enumerate(messages) if message is not None]:
            kind = InputError if failure is None or isinstance(failure, InputError) else RunError
            self.shared_error = kind(f"Rank {failed[0]}: {messages[failed[0]]}")
            raise self.shared_error from failure

    @contextmanager
    def together(self) -> Iterator[None]:
        """Talk on a private communicator, and end the job if one process alone fails."""
        if self.size == 1:
            yield
            return
        self.comm = self.comm.Dup()
        try:
            yield
        except BaseException as error:
            if error is not self.shared_error:
                if not isinstance(error, DynsysError):
                    traceback.print_exc()
                print(f"Error on rank {self.rank}: {error}", file=sys.stderr, flush=True)
                self.comm.Abort(1)
            raise
        finally:
            self.comm.Free()
