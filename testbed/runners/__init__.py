"""This package decides when and where frames are scored: in batches, on a cluster, or live."""
