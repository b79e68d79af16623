"""How a plan is run: jobs, local workers and Dask, behind `compare` and `Study`."""
