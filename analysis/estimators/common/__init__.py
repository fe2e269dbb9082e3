"""What several estimators share: pooling, shrinkage, and the guard on users' code."""
