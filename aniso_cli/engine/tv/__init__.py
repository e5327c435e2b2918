"""Steering field + norm -> minimiser of ½‖u − f‖² + weight · R(u), with its certificate."""

from aniso_cli.engine.tv.fista import Dual, solve
from aniso_cli.engine.tv.penalty import Penalty

__all__ = ["Dual", "Penalty", "solve"]
