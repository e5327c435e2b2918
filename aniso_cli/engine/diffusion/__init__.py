"""Nonlinear diffusion, ∂u/∂t = div(D ∇u) with D = Mᵀ diag(g) M.

`tensors` builds D from the image, `divergence` takes steps with it, and `evolution` decides which.
`solids` and `volume` are the first two in three dimensions.
"""
