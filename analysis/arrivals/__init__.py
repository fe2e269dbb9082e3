"""This package finds the directions from which signals reach an array over a whole capture.

`survey` is the way in: it gathers the frames' covariances and reports the arrivals. It uses:

    polarizations     to take a second polarization as more snapshots;
    subspace          to split a covariance into signal and noise;
    steadiness        to check that the directions stay put;
    model_selection   to choose between the explanations of the next two;
    separate_sources  to fit one wave to each component, on elements of unequal gain;
    coherent_rays     to fit more waves than there are components;
    stale             to ask whether a moved board explains those as well;
    spectrum          to find each wave's own wavelength;
    directions        to give the angles, and say what is ambiguous in them.

Two modules stand apart. `histogram` pools the angles that an estimator found by itself, and
`beam_scan` gives the spectra and maps that the report and the live view draw.

The method is our own, and docs/angles.md describes it. Unless a threshold's comment derives its
value, the value is a judgement, and the comment says what it balances.
"""
