"""Study files, the cases that they span, and sweeps of those on Dask."""
