"""Covariance estimators. Each takes a whitened observation and answers in its units."""
