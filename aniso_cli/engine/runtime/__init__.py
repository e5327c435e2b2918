"""Threads, the compilation of kernels, the pace of tiles, and the machine's limits."""
