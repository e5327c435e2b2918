"""Linear operators on grids: stencils, Gaussians and resampling."""
