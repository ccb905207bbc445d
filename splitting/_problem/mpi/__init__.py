"""A problem whose K is an operator of pylops-mpi. Importing this package loads mpi4py.

Each rank runs the serial engine on its shards. Only K communicates (`operator`, between the
spaces of `spaces`), apart from the sums of the checks (`layout`).
"""

from splitting._problem.mpi.distribute import distribute, distribute_sum

__all__ = ["distribute", "distribute_sum"]
