"""Metrics, tables, pictures and the HTML page: arrays and records in, bytes or text out.

A frame is a float array (rows, columns, bands) in the file's own units, NaN where missing.
"""
