"""Where the tasks run: on threads in this process, on local processes, or on a Dask cluster.

choose.py has the interface and picks one. threads.py and cluster.py implement it, and admission.py checks each worker.
"""
