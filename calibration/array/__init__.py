"""Fitting the array's wiring, positions and coupling to references at several angles."""
