"""The lengths and the slope by which a structure tensor sees an image."""

from aniso_cli.frozen import frozen


@frozen(kw_only=True)
class Scales:
    #: The Gaussian before derivatives are taken, and the one that averages their products.
    sigma: float
    rho: float = 0.0
    #: The slope from which on something is an edge, in the engine's units.
    contrast: float = 0.0
    #: Between the frames of a volume, in pixel widths.
    spacing: float = 1.0

    def radii(self, radius: float) -> tuple[float, float, float]:
        """A length in pixels, counted in frames, rows and columns."""
        return radius / self.spacing, radius, radius
