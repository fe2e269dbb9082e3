"""Monte Carlo trials of the standard scene, over a grid of settings."""
