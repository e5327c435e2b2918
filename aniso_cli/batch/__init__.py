"""Many inputs: listing them, naming their outputs, and running them here or on a cluster."""
