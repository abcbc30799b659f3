"""The split of the particles among MPI ranks. One process is the case of a single rank."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_lsv.backends.layout import TILE
from gpu_lsv.errors import InputError


class Ranks:
    """The processes of an mpi4py `communicator`, or this one alone if it is None."""

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.rank, self.size, self.rank_on_node, self.size_on_node = 0, 1, 0, 1
        if communicator is None:
            return
        if not hasattr(communicator, "Allreduce"):
            raise InputError(f"communicator is {communicator!r}; give mpi4py's MPI.COMM_WORLD.")
        from mpi4py import MPI

        self.rank, self.size = communicator.Get_rank(), communicator.Get_size()
        node = communicator.Split_type(MPI.COMM_TYPE_SHARED)
        self.rank_on_node, self.size_on_node = node.Get_rank(), node.Get_size()
        node.Free()

    def share(self, total: int) -> tuple[int, int]:
        """This rank's first particle and its number of particles, in whole tiles but the last."""
        tiles = -(-total // TILE)
        first, end = (tiles * r // self.size * TILE for r in (self.rank, self.rank + 1))
        return first, min(end, total) - first

    def total(self, part: Any) -> Any:
        """The sum of a host array over the ranks. Integers give the same bits in any order."""
        if self.size == 1:
            return part
        part = np.ascontiguousarray(part)
        whole = np.empty_like(part)
        self.communicator.Allreduce(part, whole)
        return whole

    def collect(self, part: Any) -> list[Any]:
        """Every rank's object, in the order of the ranks."""
        return [part] if self.size == 1 else self.communicator.allgather(part)
