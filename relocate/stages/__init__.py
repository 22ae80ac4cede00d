"""Read the store, compute, write the store. Only this package knows Dask."""
