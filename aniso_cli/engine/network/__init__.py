"""The two small trained networks: one reads the noise, and one is a model of `denoise`."""
