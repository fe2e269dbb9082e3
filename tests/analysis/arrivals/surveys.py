"""These helpers run the arrival survey on simulated frames."""

import numpy as np

from analysis.arrivals.survey import ArrivalSurvey
from analysis.numerics import complex_normal, sample_covariance


def survey(rng, array, frames, count=512):
    """Return a survey of frames that each have these (elements, sources) signatures."""
    gathered = ArrivalSurvey(array, np.ones(array.elements))
    for signatures in frames:
        signal = signatures @ complex_normal(rng, signatures.shape[1], count)
        gathered.add(sample_covariance(signal + complex_normal(rng, *signal.shape)), count)
    return gathered


def arrivals(rng, array, *frames):
    return survey(rng, array, frames).result()


def azimuths(result):
    return [arrival.azimuth_deg for arrival in result.found]
