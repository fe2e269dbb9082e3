"""This package measures each channel's gain, delay, IQ imbalance and noise from one reference.

`measure` is the way in. It has `mending` check the samples' health, and
`reference` find the signal that the channels share, which takes its
band from `spectrum`, its delays from `alignment` and its gains from `rank_one`. `imbalance`,
`offsets` and `ripple` then measure the finer errors, and `diagnosis` names what is faulty.
"""
