"""Tables of an array's measured responses: reading them, and using them with a calibration."""
