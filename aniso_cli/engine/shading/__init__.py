"""Second-order smoothing, which keeps ramps and curved surfaces free of staircases."""
