"""The processes of a run: one, or the ranks of an MPI communicator."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import DynsysError, InputError, RunError

MPIComm: TypeAlias = Any  # mpi4py.MPI.Comm
_T = TypeVar("_T")


class Communicator:
    """Collectives that cost nothing for a single process."""

    def __init__(self, comm: MPIComm | None) -> None:
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise InputError(f"comm must be a communicator of mpi4py, got {comm!r:.60}.")
        self._mpi: MPIComm = comm
        self.size: int = 1 if comm is None else comm.Get_size()
        self.rank: int = 0 if comm is None else comm.Get_rank()
        #: An error that every process raises, so that none is left waiting.
        self.shared_error: BaseException | None = None

    def gather(self, part: _T) -> list[_T]:
        """Every process's part, at every process."""
        return [part] if self.size == 1 else list(self._mpi.allgather(part))

    def total(self, part: Any) -> Any:
        """The sum over the processes, the same to the last bit at each."""
        return part if self.size == 1 else sum(self.gather(part))

    def total_in_place(self, part: Floats) -> None:
        """`total`, in place."""
        self._mpi.Allreduce(part.copy(), part)

    def halo(self, ghosts: Ints, holders: Ints, place: Ints, own: int) -> Callable[[Floats], None]:
        """A function that fills the rows after an array's ``own`` with these members' values."""
        ends = np.searchsorted(holders, np.arange(self.size + 1))
        asked = self._mpi.alltoall([ghosts[ends[r] : ends[r + 1]] for r in range(self.size)])
        sends = [(r, place[members]) for r, members in enumerate(asked) if len(members)]
        receives = [
            (r, slice(own + ends[r], own + ends[r + 1])) for r in np.unique(holders).tolist()
        ]

        def fetch(array: Floats) -> None:
            buffers = [(r, array.take(rows, 0)) for r, rows in sends]
            requests = [self._mpi.Irecv(array[rows], r) for r, rows in receives]
            requests += [self._mpi.Isend(buffer, r) for r, buffer in buffers]
            for request in requests:
                request.Wait()

        return fetch

    @contextmanager
    def collective_errors(self) -> Iterator[None]:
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
    def duplicated(self) -> Iterator[None]:
        """Talk on a private communicator, and end the job if one process alone fails."""
        if self.size == 1:
            yield
            return
        self._mpi = self._mpi.Dup()
        try:
            yield
        except BaseException as error:
            if error is not self.shared_error:
                if not isinstance(error, DynsysError):
                    traceback.print_exc()
                print(f"Error on rank {self.rank}: {error}", file=sys.stderr, flush=True)
                self._mpi.Abort(1)
            raise
        finally:
            self._mpi.Free()
