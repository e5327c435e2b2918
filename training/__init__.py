"""Makes the weights of the network. Not installed; see docs/network.md."""
