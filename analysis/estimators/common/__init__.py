"""This package holds what several estimators share.

In every estimator, N is the number of live elements, Y holds a block's (N, T) snapshots, and S = Y
Y^H / T is their sample covariance. They are whitened, so the noise's covariance is I, and each
estimate R is (N, N), in units of the noise power and with the noise included.
"""
