"""The noise in an image: its estimate, and the transforms that make it simple."""

from aniso_cli.engine.noise.estimate import estimate_noise
from aniso_cli.engine.noise.model import Growth, Noise
from aniso_cli.engine.noise.probe import noise_like
from aniso_cli.engine.noise.transforms import stabilise, unclip, unstabilise

__all__ = ["Growth", "Noise", "estimate_noise", "noise_like", "stabilise", "unclip", "unstabilise"]
