"""Makers of the generated files. Run them through the Makefile."""
