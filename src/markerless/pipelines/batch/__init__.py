"""`markerless batch`: the command plans, Dask deals the tasks out, and each is tracked by a process of its own."""
