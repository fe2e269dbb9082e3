"""This module defines the one result of `analyze`, `replay`, `online`, `sweep` and `campaign`.

Each is a list of comparisons: one for a capture, and one for each point of a sweep or a campaign.
Tables, CSV files and the choice of the leading estimators are made from those alone. A command's
own subclass adds only the attributes and the JSON keys that it has beside them.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Protocol

from analysis.estimators import PRINTED
from analysis.estimators.interface import Estimator
from analysis.performance.scenes import Scenes
from testbed.results import families
from testbed.results.leads import leads_over
from testbed.results.summary import EstimatorResult
from testbed.wording import as_csv, value_in_words, with_interval_ends

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Presenter(Protocol):
    """A Presenter draws one kind of result, and writes its table. It comes from a layer above."""

    def figures(self, result: Any, size: str) -> dict[str, "Figure"]: ...

    def latex(self, result: Any) -> str: ...


@dataclass(frozen=True)
class Comparison:
    """A Comparison holds every estimator's figures on the same data.

    settings: what sets this point of a sweep or a campaign apart. It is empty for a capture.
    scenes: how many independent scenes the intervals rest on. rival: as named by `against`.
    rot_db: the interference power over the noise power on one element, if it is known.
    bound_rate: in bit/s/Hz, what perfect knowledge would give, if there is truth.
    error: why a campaign's point failed. It then has no estimators.
    """

    estimators: Mapping[str, EstimatorResult]
    settings: Mapping[str, Any] = field(default_factory=dict)
    scenes: Scenes | None = None
    rival: str | None = None
    rot_db: float | None = None
    bound_rate: float | None = None
    error: str | None = None

    @property
    def names_winners(self) -> bool:
        """Tell whether there were enough scenes to say who is ahead."""
        return self.scenes is not None and self.scenes.enough

    def leads_over_rival(self) -> str:
        """Return a sentence on each estimator's lead over the rival; none if there is no rival."""
        leads = {name: one.lead_over_rival_ci for name, one in self.estimators.items()}
        return leads_over(self.rival, leads, self.names_winners)


@dataclass(frozen=True)
class Result(ABC):
    """A Result is what every command that compares estimators returns.

    scored: what each estimator is, by name. It may hold baselines that were not asked for.
    made_with: the release, the seed, the options, and a digest of each input.
    presenter: given by the command that made the result, for `figures` and `to_latex`.
    """

    scored: Mapping[str, Estimator] = field(kw_only=True, repr=False, compare=False)
    made_with: Mapping[str, Any] = field(default_factory=dict, kw_only=True, compare=False)
    presenter: Presenter | None = field(default=None, kw_only=True, repr=False, compare=False)

    @property
    @abstractmethod
    def comparisons(self) -> Sequence[Comparison]:
        """Return the comparison of a capture, or that at each point."""

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Return the object that the command prints with `--json`."""

    def to_csv(self) -> str:
        """Return CSV text with a row for each comparison and estimator."""
        rows = list(self._csv_rows())
        columns = dict.fromkeys(key for row in rows for key in row if key != "tuning")
        return as_csv([columns | row for row in rows])  # The older columns keep their places.

    def figures(self, size: str = "page") -> dict[str, "Figure"]:
        """Draw the matplotlib figures, and return them under the names of their files.

        size: "one-column" (3.5 in) or "two-column" (7.16 in) of an IEEE paper, or "page".
        An analysis reads its captures again for this, so they must still be there.
        """
        assert self.presenter is not None
        return self.presenter.figures(self, size)

    def to_latex(self) -> str:
        """Return the main table as LaTeX, for a paper to input. It needs no package."""
        assert self.presenter is not None
        return self.presenter.latex(self)

    def _csv_rows(self) -> Iterator[dict[str, Any]]:
        for comparison in self.comparisons:
            for name, result in comparison.estimators.items():
                figures = {
                    k: v
                    for k, v in result.to_json(comparison.rival is not None).items()
                    if k != "angles_deg"
                }
                yield {**comparison.settings, "estimator": name} | with_interval_ends(figures)

    @property
    def names(self) -> list[str]:
        """Return the estimators that are shown, in the order of the tables."""
        return list(dict.fromkeys(name for one in self.comparisons for name in one.estimators))

    def tunings_in_words(self) -> str:
        """Say which tuning each of the user's estimators ended on; nothing if none has any."""
        chosen = {
            name: [
                one.estimators[name].tuning for one in self.comparisons if name in one.estimators
            ]
            for name in self.names
            if self.scored[name].family == "user"
        }
        listed = "; ".join(
            f"{name} {', '.join(map(value_in_words, values))}"
            for name, values in chosen.items()
            if any(value is not None for value in values)
        )
        where = ", point by point" if len(self.comparisons) > 1 else ""
        return f"The tunings that were chosen{where}: {listed}." if listed else ""

    def leading(self) -> list[str]:
        """Return the few estimators that plots and sentences lead with, printed forms included."""
        shares = dict.fromkeys(self.names, 0.0)
        for comparison in self.comparisons:
            for name, result in comparison.estimators.items():
                shares[name] += result.throughput / (comparison.bound_rate or 1)
        few = families.featured(self._plain(), shares)
        return [name for name in shares if name.removesuffix(PRINTED) in few]

    def groups(self, without: Collection[str] = ()) -> list[families.Group]:
        """Return the estimators that are shown, family by family."""
        return families.grouped(one for one in self._plain() if one.name not in without)

    def _plain(self) -> list[Estimator]:
        """Return the estimators that are shown, without their printed forms."""
        return [self.scored[name] for name in self.names if not name.endswith(PRINTED)]


def fields_as_json(
    record: Any, estimators: Mapping[str, EstimatorResult], rival: str | None
) -> dict[str, Any]:
    """Return the fields that a dataclass shows in its repr, with those figures as `estimators`."""
    hidden = {one.name: None for one in fields(record) if not one.repr}
    values = {k: v for k, v in asdict(replace(record, **hidden)).items() if k not in hidden}
    return values | {"estimators": {k: v.to_json(rival is not None) for k, v in estimators.items()}}
