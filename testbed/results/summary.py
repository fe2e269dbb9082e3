"""This module turns a tally into each estimator's figures. Rates are in bit/s/Hz."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from analysis.array.geometry import Geometry, UniformLine
from analysis.array.grid import wrap
from analysis.arrivals.survey import Arrivals
from analysis.estimators import LS_BASELINE
from testbed.results.tally import EstimatorTally, Tally

#: The figures that only a waveform with bits has.
DECODED = ("bler", "bler_ci", "goodput_bps", "predicted_goodput_bps", "goodput_bps_ci")
#: An angle found within this many beamwidths of an arrival lies in that arrival's main lobe.
SAME_ARRIVAL_BEAMWIDTHS = 0.5


@dataclass(frozen=True)
class EstimatorResult:
    """These are one estimator's figures on one set of data.

    sinr_db: the mean in dB. rate: the mean achieved. throughput_ci: its 95% interval.

    mse: in units of the noise power squared, where there is truth.
    angles_deg: strongest first, over the whole capture; None if the estimator uses no angles.
    basis: "measured"; "predicted" or "partly predicted" if a hybrid array did not load the weights.
    lead_over_best_baseline_ci: the 95% interval of the difference in throughput, on the same data.
    best_baseline: the one that this lead and `ratio_to_best_baseline` are taken to.
    lead_over_rival_ci: the same interval against the estimator named by `against`, if one was.
    bler, goodput_bps: for a waveform that carries bits, from decoding at the MCS sent.
    predicted_goodput_bps: what link adaptation would reach. It is predicted, and not decoded.
    tuning: of an estimator with `tunings`, the one that had been chosen by the last frame.
    """

    sinr_db: float
    rate: float
    outage: float
    throughput: float
    throughput_ci: tuple[float, float] | None
    backoff: float
    ratio_to_ls: float | None
    ratio_to_best_baseline: float | None
    time_ms: float
    mse: float | None
    angles_deg: tuple[float, ...] | None
    basis: str
    lead_over_best_baseline_ci: tuple[float, float] | None
    bler: float | None = None
    bler_ci: tuple[float, float] | None = None
    goodput_bps: float | None = None
    predicted_goodput_bps: float | None = None
    goodput_bps_ci: tuple[float, float] | None = None
    best_baseline: str | None = None
    lead_over_rival_ci: tuple[float, float] | None = None
    tuning: float | str | None = None

    def to_json(self, has_rival: bool = True) -> dict[str, Any]:
        """Return the figures by name. Those that only some have are left out of the rest."""
        absent = set(DECODED if self.bler is None else ())
        absent |= {key for key in ("angles_deg", "tuning") if getattr(self, key) is None}
        absent |= set() if has_rival else {"lead_over_rival_ci"}
        return {key: value for key, value in asdict(self).items() if key not in absent}

    @classmethod
    def from_json(cls, figures: Mapping[str, Any]) -> Self:
        """Read what `to_json` gave, in this release or an earlier one. What is missing is None."""
        values: dict[str, Any] = {one.name: figures.get(one.name) for one in fields(cls)}
        values |= {key: tuple(value) for key, value in values.items() if isinstance(value, list)}
        return cls(**values)


def angles_deg(
    totals: EstimatorTally, array: Geometry, arrivals: Arrivals
) -> tuple[float, ...] | None:
    """Return the azimuths that an estimator found over all frames; None if it uses no angles.

    An estimator that works from a spectrum is given the arrivals. PBCE has angles of its own. Of
    those, the strongest is kept, and any other that lies within half a beamwidth of an arrival.
    """
    azimuths = tuple(one.azimuth_deg for one in arrivals.found)
    if not (totals.estimator.projects and isinstance(array, UniformLine)):
        return azimuths if totals.estimator.finds_angles else None
    peaks = totals.angles.peaks()
    if not azimuths or not len(peaks):
        return ()
    # Each arrival has its own wavelength, and a peak takes that of the nearest.
    ratios = np.array(arrivals.frequency_ratios or [1.0] * len(azimuths))
    shifts = ratios * array.spacing_wavelengths * np.sin(np.radians(azimuths))
    apart = np.abs(wrap(peaks[:, None] - shifts))
    real = apart.argmin(axis=0)[apart.min(axis=0) < SAME_ARRIVAL_BEAMWIDTHS / array.elements]
    kept = sorted({0, *real})
    sines = wrap(peaks[kept]) / array.spacing_wavelengths / ratios[apart[kept].argmin(axis=1)]
    return tuple(np.degrees(np.arcsin(np.clip(sines, -1.0, 1.0))).tolist())


def best_of(tallies: Mapping[str, EstimatorTally]) -> str | None:
    """Return the name with the highest tuned throughput; None if there is none."""
    return max(tallies, key=lambda name: tallies[name].tuned.result().mean, default=None)


def baselines(tally: Tally, pooled: bool = False) -> dict[str, EstimatorTally]:
    """Return the baselines' totals. Those that see the whole frame count only if `pooled`.

    Where some were measured, one that is only predicted is no fair rival, and is left out.
    """
    fair = {
        name: one
        for name, one in tally.scored.items()
        if one.estimator.family == "baseline" and (pooled or not one.estimator.needs_neighbours)
    }
    return {name: one for name, one in fair.items() if one.basis != "predicted"} or fair


def best_baseline(tally: Tally, pooled: bool = False) -> str | None:
    """Return the name of the best of `baselines`."""
    return best_of(baselines(tally, pooled))


def ratio(throughput: float, rival: float | None) -> float | None:
    """Return the throughput over the rival's; None if that is zero or unknown."""
    return throughput / rival if rival else None


def summarize(
    tally: Tally, arrivals: Arrivals | None = None, rival: str | None = None, running: bool = False
) -> dict[str, EstimatorResult]:
    """Return the figures of each estimator that has an estimate.

    arrivals: those of an earlier survey. rival: the estimator for `lead_over_rival_ci`.
    running: more frames are coming and must not wait, so the throughputs get no intervals.
    """
    scored, scenes = tally.scored, tally.scenes(roughly=running).independent
    tuned = {name: one.tuned.result() for name, one in scored.items()}
    means, results = {name: one.mean for name, one in tuned.items()}, {}

    def lead(one: EstimatorTally, over: str | None) -> tuple[float, float] | None:
        if running or over not in scored or scored[over].estimates != one.estimates:
            return None
        return one.tuned.lead_over(scored[over].tuned, scenes=scenes)

    for name, one in scored.items():
        best = best_baseline(tally, one.estimator.needs_neighbours)
        results[name] = EstimatorResult(
            sinr_db=one.sinr.level_db.value,
            rate=one.sinr.rate.value,
            outage=tuned[name].outage,
            throughput=means[name],
            throughput_ci=None if running else one.tuned.interval(scenes),
            backoff=tuned[name].backoff,
            ratio_to_ls=ratio(means[name], means.get(LS_BASELINE.name)),
            ratio_to_best_baseline=ratio(means[name], means.get(best or "")),
            time_ms=1e3 * one.seconds / one.estimates,
            mse=one.square_error.value if tally.has_truth and not one.estimator.sweeps else None,
            angles_deg=angles_deg(one, tally.array, arrivals or tally.arrivals()),
            basis=one.basis,
            lead_over_best_baseline_ci=lead(one, best),
            bler=one.goodput.bler,
            bler_ci=one.goodput.bler_interval(scenes),
            goodput_bps=one.goodput.goodput_bps,
            predicted_goodput_bps=one.goodput.predicted_goodput_bps,
            goodput_bps_ci=one.goodput.goodput_interval(scenes),
            best_baseline=best,
            lead_over_rival_ci=lead(one, rival),
            tuning=one.tuning,
        )
    return results
