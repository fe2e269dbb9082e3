"""This package handles hybrid arrays, which see their elements only through analog weights.

A dwell is a span with one weight matrix W, in which the RF chains deliver y = W^H n. `stage` models
the hardware that applies W, which may keep to a `codebook`, and `probing` chooses each W. `dwells`
holds what they measured, and its likelihood. From that, `angles` finds plane waves and `auto` a
covariance, while `user` finds the user's channel. Last, `weights` turns a covariance and a channel
into the weights to set, and `sweep` is the baseline. See docs/hybrid.md.
"""
