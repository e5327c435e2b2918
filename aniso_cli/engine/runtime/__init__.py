"""Threads, the kernels' build and calls, the stopping of tiles, and the machine's limits."""
