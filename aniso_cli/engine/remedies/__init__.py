"""A module for each kind of noise that the methods do not expect: its evidence and its remedy.

The methods expect even Gaussian noise. A remedy turns a tile into that, and the result back.
"""
