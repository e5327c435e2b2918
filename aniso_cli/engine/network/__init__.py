"""The small trained network: a meter for the noise, and one of the models of `denoise`."""
