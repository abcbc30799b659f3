"""The choice of a backend is in `gpu_lsv.engine.select`."""

from gpu_lsv.engine.select import select_backend as select_backend
