"""The survey of a whole capture: from which directions its signals arrive."""
