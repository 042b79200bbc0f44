"""Fits on Dask collections. Only a Dask collection leads here, so Dask is already imported.

Workers cut the partitions down to a pool of candidates, the client solves on the pool, and workers
measure the result on all rows. The client holds every row's group and cost, so constraints are exact.
"""

from fairselect._dask.blocks import take_lazily
from fairselect._dask.reading import read_partitions
from fairselect._dask.selection import check_shardable, select

__all__ = ["check_shardable", "read_partitions", "select", "take_lazily"]
