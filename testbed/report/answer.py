"""This module words the sentence or two with which a page or a screen opens."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from testbed.receiver.health import Health
from testbed.results.contests import Contest
from testbed.results.leads import sign_of
from testbed.results.result import Result
from testbed.results.shortlist import main_contests, shortlist

VERBS = {1: "beats", 0: "only draws with", -1: "loses to"}


def _listed(parts: Sequence[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def circumstances(result: Result, noun: str, emulated: Iterable[bool], *caveats: str) -> str:
    """Return the words that open an answer, as in "In this emulated run, with predicted figures".

    emulated: whether each capture or point is. caveats: more words to follow "with"; or empty.
    """
    sources = set(emulated)
    kind = "" if True not in sources else "partly emulated " if False in sources else "emulated "
    bases = {one.basis for series in shortlist(result) for one in series.entries if one}
    predicted = "predicted figures" if bases == {"predicted"} else "partly predicted figures"
    listed = _listed(list(filter(None, [predicted if bases - {"measured"} else "", *caveats])))
    return f"In this {kind}{noun}" + (f", with {listed}" if listed else "")


def withheld(opening: str, captures: Mapping[str, Health]) -> str:
    """Say that too few samples are sound for a verdict; nothing if every capture has enough."""
    damaged = [(path, health) for path, health in captures.items() if not health.is_enough]
    if not damaged:
        return ""
    path, health = damaged[0]
    kinds = ", ".join(dict.fromkeys(one.kind for one in health.findings))
    more = f", and {len(damaged) - 1} more of the captures failed it too" if damaged[1:] else ""
    return (
        f"{opening}, the health check withholds the verdict: {health.share_in_words} of the "
        f"samples of {path} are sound (found: {kinds}){more}. Do not rely on these figures."
    )


def heed(warnings: Sequence[str], where: str = "above") -> list[str]:
    """Return a line that ties the warnings to a screen's figures; none if there are none."""
    noun = "warnings" if len(warnings) > 1 else "warning"
    return [f"Read these figures with the {noun} {where}."] if warnings else []


def _subject(one: Contest) -> str:
    if one.role == "user":
        return f"your {one.title}"
    return f"with the blocks pooled, {one.title}" if one.pooled else one.title


def _second_sentence(clauses: Sequence[str]) -> str:
    text = "; ".join(clauses)
    return f" {text[0].upper()}{text[1:]}." if text else ""


def _at_one_point(held: Sequence[Contest], rival: str) -> str:
    """Say how the first contest went, with its figures, and the others in a few words."""
    first, *others = held
    rivals = {one.name: one.throughput for one in (first.baseline, first.least_squares)}
    against = _listed([f"{value:.2f} for {name}" for name, value in rivals.items()])
    figures = f"{first.entry.name} gives {first.entry.throughput:.2f} bit/s/Hz, against {against}."
    if first.sign is None:
        return f"no winner can be named, since {first.doubt}: {figures}"
    verb, over_ls = VERBS[first.sign], sign_of(first.lead_over_ls)
    if len(rivals) == 1:
        outcome = f"{verb} LS, which is {rival}"
    elif over_ls == first.sign:
        outcome = f"{verb} both LS and {rival}"
    else:
        outcome = f"{VERBS[over_ls]} LS, {'but' if over_ls > 0 else 'and'} {verb} {rival}"
    clauses = [
        f"{_subject(one)} {VERBS[one.sign]} {one.baseline.name}"
        for one in others
        if one.sign is not None
    ]
    return f"{_subject(first)} {outcome}: {figures}{_second_sentence(clauses)}"


def _counts(signs: Iterable[int | None], total: int, rival: str) -> str:
    """Return words such as "beats LS at 2 of 3 points, and only draws at 1"."""
    counts, parts = Counter(signs), list[str]()
    for sign, verb in VERBS.items():
        if counts[sign] and parts:
            parts.append(f"{verb.rpartition(' ')[0]} at {counts[sign]}")
        elif counts[sign]:
            where = "every point" if counts[sign] == total else f"{counts[sign]} of {total} points"
            parts.append(f"{verb} {rival} at {where}")
    return _listed(parts, ", and ")


def _over_points(main: Sequence[Sequence[Contest | None]], rival: str) -> str:
    """Count the points at which each contest was won, drawn and lost."""
    total = len(main[0])
    first, *others = ([one for one in each if one] for each in main)
    doubts = _listed(list(dict.fromkeys(one.doubt for one in first if one.doubt)), " or ")
    called = [one for one in first if not one.doubt]
    if not called:
        return f"no winner can be named at any point, since {doubts}."
    text = f"{_subject(first[0])} {_counts((one.sign for one in first), total, rival)}"
    if doubts:
        text += f"; at {len(first) - len(called)} no winner can be named, since {doubts}"
    clauses = ["it " + _counts((sign_of(one.lead_over_ls) for one in called), total, "LS")]
    clauses += (
        f"{_subject(each[0])} {counts}"
        for each in others
        if (counts := _counts((one.sign for one in each), total, rival))
    )
    return f"{text}.{_second_sentence(clauses)}"


def highest(result: Result) -> str:
    """Say which estimator has the highest throughput, and claim no more than that."""
    means = {
        name: [
            one.estimators[name].throughput for one in result.comparisons if name in one.estimators
        ]
        for name in result.names
    }
    fair = [name for name in means if not result.scored[name].needs_truth] or list(means)
    if not fair:
        return "no estimator gave a figure."
    best, *others = sorted(fair, key=lambda name: -sum(means[name]) / len(means[name]))
    mean = {name: sum(values) / len(values) for name, values in means.items()}
    over = ", in the mean over the points" if len(result.comparisons) > 1 else ""
    if not others:
        return f"{best} gives {mean[best]:.2f} bit/s/Hz{over}."
    return (
        f"{best} has the highest throughput of those chosen{over}: {mean[best]:.2f} bit/s/Hz, "
        f"against {mean[others[0]]:.2f} for {others[0]}."
    )


def answer(result: Result, opening: str, rival: str = "the best baseline") -> str:
    """Return the answer: whether PBCE, and the user's own estimators, beat the best baseline.

    opening: from `circumstances`. rival: what the best baseline is called.
    """
    main = main_contests(result)
    if not main:
        unnamed = " No winner is named." if len(result.names) > 1 else ""
        return f"{opening}, {highest(result)}{unnamed}"
    if len(result.comparisons) > 1:
        return f"{opening}, {_over_points(main, rival)}"
    return f"{opening}, {_at_one_point([one for (one,) in main if one], rival)}"
