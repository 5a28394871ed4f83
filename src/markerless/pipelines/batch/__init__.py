"""`batch`: `job` plans the tasks, Dask distributes them, and each is tracked by a process of its own."""
