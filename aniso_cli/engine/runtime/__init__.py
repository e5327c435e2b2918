"""Threads, the kernels' build and calls, the pace of tiles, and the machine's limits."""
