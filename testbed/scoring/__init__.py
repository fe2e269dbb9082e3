"""From stored frames to the figures of each estimator."""
