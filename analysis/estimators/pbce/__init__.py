"""The insides of the paper's estimators: their angle searches, and the PBCE formula."""
