"""The noise in an image: its description, and how that is read."""

from aniso_cli.engine.noise.estimate import estimate_noise
from aniso_cli.engine.noise.model import Noise

__all__ = ["Noise", "estimate_noise"]
