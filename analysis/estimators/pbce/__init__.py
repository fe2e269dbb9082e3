"""This package holds the insides of the paper's estimators: the angle searches and the formula."""
