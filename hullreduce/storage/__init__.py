"""Opens sources as blocks of rows, and writes files. The only layer that imports zarr."""
