"""Nonlinear diffusion, ∂u/∂t = div(D ∇u) with D = Mᵀ diag(g) M.

`models` builds D from the image, `divergence` takes steps with it, and `evolution` decides which.
"""
