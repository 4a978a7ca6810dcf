"""Where the tasks run: on threads in this process, on local processes, or on a Dask cluster."""
