"""The command line: a thin module for each command. NumPy is imported only when one runs."""
