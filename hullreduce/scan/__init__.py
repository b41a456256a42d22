"""Runs a block function over a source and folds the results. The only layer that imports dask."""
