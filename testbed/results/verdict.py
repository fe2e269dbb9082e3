"""This module words the result in a few paragraphs, which say so when PBCE loses or only draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from analysis.estimators import LS_BASELINE
from testbed.receiver.health import Health
from testbed.results.all_snapshots import AllSnapshots
from testbed.results.contests import Contest, competitors, contests
from testbed.results.leads import Lead, lead_in_words, scenes_in_words
from testbed.results.summary import baselines, best_baseline
from testbed.results.tally import Tally
from testbed.wording import counted


@dataclass(frozen=True)
class Conditions:
    """Conditions hold what the verdict must say about how the comparison was made.

    snapshots: each estimate's T. available: how many there were, and `with_all` what they gave.
    unit: what gives one score: a "frame", or a "window" of a recording.
    """

    snapshots: int
    available: int
    with_all: AllSnapshots
    calibrated: bool = True
    dwells: int | None = None
    unit: str = "frame"


def _outcome(contest: Contest) -> str:
    """Say whether the estimator wins or loses, or why that cannot be called."""
    if contest.sign is None:
        return f"{contest.doubt.capitalize()} to call"
    title = contest.title
    return {0: "Too close to call", 1: f"{title} wins", -1: f"{title} loses"}[contest.sign]


def _bracket(tally: Tally, lead: Lead) -> str:
    """Return the lead in brackets, to end a sentence with; nothing if there is no lead."""
    if lead is None:
        return ""
    return f" ({lead_in_words(lead, tally.scenes().enough)}, at 95% confidence)"


def _answer(tally: Tally, held: Sequence[Contest], pooled: bool, setting: str, caveat: str) -> str:
    """Compare PBCE, or else the best of ours, with the best baseline that sees as much.

    pooled: compare the estimators that see the whole frame.
    setting: the words after the first throughput. caveat: the words after the first outcome.
    """
    leading, others, users = (
        [one for one in held if (one.role, one.pooled) == (role, pooled)]
        for role in ("best", "other", "user")
    )

    def gives(one: Contest) -> str:
        return f"{one.entry.name} gives {one.entry.throughput:.2f}"

    def compared(one: Contest) -> str:
        is_best = one.role == "best"
        note, unit, rival = (caveat, setting, "the best baseline, ") if is_best else ("", "", "")
        return (
            f"{_outcome(one)}{note}: {gives(one)}{unit}, against {one.baseline.throughput:.2f} "
            f"for {rival}{one.baseline.name}{_bracket(tally, one.lead)}."
        )

    sentences = list(map(compared, leading))
    if not leading:
        name = best_baseline(tally, pooled) or LS_BASELINE.name
        mean = tally.estimators[name].tuned.result().mean
        sentences.append(f"The best baseline, {name}, gives {mean:.2f}{setting}.")
    sentences += (
        f"The baseline in the paper is {one.least_squares.name}: {gives(one)}, against its "
        f"{one.least_squares.throughput:.2f}{_bracket(tally, one.lead_over_ls)}."
        for one in leading
        if one.baseline.name != one.least_squares.name and not pooled
    )
    sentences += map(compared, [*others, *users] if pooled else users)
    if others and not pooled:
        sentences.append(f"For comparison, {' and '.join(map(gives, others))}.")
    return " ".join(sentences)


def _unused_snapshots(tally: Tally, conditions: Conditions) -> str:
    """Say what the best baseline reaches with the snapshots that the comparison left unused."""
    with_all, available, used = conditions.with_all, conditions.available, conditions.snapshots
    holds = f"Each {'dwell' if conditions.dwells else 'block'} holds"
    if conditions.unit == "window":
        holds = "A window of this recording has room for"
    if available <= used:
        return f"{holds} {counted(available, 'snapshot')}, and the estimators had them all."
    reaches = "was not loaded, but would give" if conditions.dwells else "gives"
    text = (
        f"{holds} {available} snapshots, and the estimators had {used}. "
        f"With all {available} the best baseline, {with_all.estimator}, {reaches} "
        f"{with_all.throughput:.2f} bit/s/Hz"
    )
    one_block = (one for one in competitors(tally).values() if not one.estimator.needs_neighbours)
    if with_all.throughput > max(one.tuned.result().mean for one in one_block):
        text += f", which is more than any estimator gets from {used} of them"
    if (pooled := with_all.pooled) and pooled.estimator != with_all.estimator:
        text += f". On the whole frame {pooled.estimator} then gives {pooled.throughput:.2f}"
    return f"{text}."


def _decoded(tally: Tally) -> str:
    """Compare the best decoded goodput of PBCE, ours or the user's with the best baseline's."""
    slots = {name: one for name, one in competitors(tally).items() if one.goodput.slots}
    mbps = {name: one.goodput.delivered.value / 1e6 for name, one in slots.items()}
    if not any(mbps.values()):
        return "No slot was decoded." if slots else ""
    rest = [name for name, one in slots.items() if one.estimator.family != "baseline"]
    best = max(rest, key=mbps.__getitem__, default=None)
    rivals = baselines(tally, best is None or slots[best].estimator.needs_neighbours)
    baseline = max(rivals, key=mbps.__getitem__)
    text = f"The best baseline, {baseline}, decodes {mbps[baseline]:.3g} Mbit/s"
    if baseline != LS_BASELINE.name:
        text += f", and {LS_BASELINE.name} {mbps[LS_BASELINE.name]:.3g}"
    if best is None:
        return f"{text}."
    own, other = slots[best].goodput.delivered, slots[baseline].goodput.delivered
    lead = own.lead_over(other, (len(rest), len(rivals)), tally.scenes().independent)
    lead = lead and (lead[0] / 1e6, lead[1] / 1e6)
    return f"{text}. {best} decodes {mbps[best]:.3g}{_bracket(tally, lead)}."


def no_verdict(captures: Mapping[str, Health]) -> tuple[str, ...]:
    """Return a paragraph for each capture, by its path, of which too little is left to judge."""
    return tuple(
        f"There is no verdict: {health.share_in_words} of the samples of {path} are sound "
        f"(found: {', '.join(dict.fromkeys(one.kind for one in health.findings))}). Do not rely "
        "on these figures. Mend the cause, and record again."
        for path, health in captures.items()
        if not health.is_enough
    )


def verdict(tally: Tally, conditions: Conditions) -> tuple[str, ...]:
    """Return paragraphs on one block (as in the paper), the whole frame, and their caveats."""
    has_pooled = any(one.estimator.needs_neighbours for one in tally.estimators.values())
    setting = counted(conditions.snapshots, "snapshot") + (" of one block" if has_pooled else "")
    if conditions.dwells:
        setting = f"{counted(conditions.dwells, 'dwell')} of {setting}"
    caveat = "" if conditions.calibrated else ", on an array that was not calibrated"
    held = contests(tally)
    paragraphs = [_answer(tally, held, False, f" bit/s/Hz from {setting}", caveat)]
    rivals = baselines(tally, pooled=True)
    quoted = (
        one
        for name, one in competitors(tally).items()
        if name in rivals or not one.estimator.is_baseline
    )
    bases = {one.basis for one in quoted}
    if bases != {"measured"}:
        caveat = "Predicted, not measured" if bases == {"predicted"} else "Partly predicted"
        paragraphs[0] = f"{caveat}. {paragraphs[0]}"
    if has_pooled:
        whole = _answer(tally, held, True, " bit/s/Hz from the whole frame", "")
        paragraphs.append(f"A real receiver can pool the blocks. {whole}")
    paragraphs += [_decoded(tally), _unused_snapshots(tally, conditions)]
    return tuple(filter(None, [*paragraphs, scenes_in_words(tally.scenes(), conditions.unit)]))
