"""This package calibrates a frame, takes its snapshots, estimates, combines, and scores."""
