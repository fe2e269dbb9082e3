"""Linear algebra for compiled code. On matrices this small, LAPACK is mostly overhead."""
