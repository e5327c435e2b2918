"""The targets, measured beside their peers. Run a module with `python -m benchmarks.NAME`."""
