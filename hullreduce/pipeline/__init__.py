"""The public jobs: the state that the driver keeps, and the order of the passes."""
