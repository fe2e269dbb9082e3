"""This package handles response tables, which hold an array's measured response by direction.

`named_arrays` gets the plain arrays out of a NumPy, MATLAB or HDF5 file. `reading` recognizes a
response table among them, with `levels` for gains beside phases, and also writes our own format.
`matching` lines a response table up with a calibration, or makes one from many calibrations.
See docs/measured-arrays.md.

`codebook` reads the beams of an array that takes only an index, from such arrays or from those that
`codebook_csv` makes of `text`. `codebook_names` tells what each one holds. `gains` reads the
channels' gains and phases that another tool measured, in the same way.
"""
