"""The mathematics, on arrays in memory. It knows nothing of files or clusters."""
