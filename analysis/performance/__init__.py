"""How well an estimator did, and how sure that figure is."""
