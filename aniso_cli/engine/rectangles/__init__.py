"""Rectangles from a cartoon: edges, their straight runs, votes around each run, fit, selection.

Points and directions are complex numbers x + iy with y up, so a pixel lies at column − i·row.
"""
