"""Serial numba loops that release the GIL."""
