"""This module puts paired differences, and the evidence behind them, into words.

A lead is the 95% interval of one estimator's throughput minus another's, on the same data.
"""

from collections.abc import Mapping, Sequence
from itertools import dropwhile, takewhile

from analysis.performance.scenes import ENOUGH_SCENES, Scenes
from testbed.wording import counted

Lead = Sequence[float] | None


def sign_of(lead: Lead) -> int:
    """Return 1 if the whole interval is a lead, -1 if it is a loss, and else 0."""
    return 0 if lead is None else (lead[0] > 0) - (lead[1] < 0)


def lead_in_words(lead: Sequence[float], trusted: bool = True) -> str:
    """Return a phrase such as "ahead by 0.10 to 0.30".

    trusted: there is enough evidence to say who is ahead.
    """
    sign = sign_of(lead) if trusted else 0
    if not sign:
        return f"a difference of {lead[0]:+.2f} to {lead[1]:+.2f}"
    least, most = sorted(abs(end) for end in lead)
    return f"{'ahead' if sign > 0 else 'behind'} by {least:.2f} to {most:.2f}"


def leads_over(rival: str | None, leads: Mapping[str, Lead], trusted: bool) -> str:
    """Return a sentence on each estimator's lead over the rival; none if there are no leads."""
    listed = "; ".join(
        f"{name}, {lead_in_words(lead, trusted)}"
        for name, lead in leads.items()
        if lead is not None and name != rival
    )
    return f"Against {rival}, in bit/s/Hz, each at 95% confidence: {listed}." if listed else ""


def worth_having(name: str, leads: Mapping[int, Lead]) -> str:
    """Say up to which T an estimator leads the best baseline that has the same T.

    leads: by T.
    """
    # Only an unbroken run of leads counts, since any single T may show one by chance.
    tried = dropwhile(lambda count: sign_of(leads[count]) <= 0, sorted(leads))
    ahead = list(takewhile(lambda count: sign_of(leads[count]) > 0, tried))
    last = max(ahead, default=0)
    behind = [count for count, lead in leads.items() if count > last and sign_of(lead) < 0]
    text = f"{name} is not clearly ahead of the best baseline at any T tried"
    if ahead:
        text = f"{name} is ahead of the best baseline up to T = {last}"
        text += ", the most that was tried" if last == max(leads) else ""
    return f"{text}, and falls behind at T = {min(behind)}." if behind else f"{text}."


def scenes_in_words(scenes: Scenes, unit: str = "frame") -> str:
    """Say what a reader must know of how the scene changes; nothing if each frame has its own."""
    if scenes.still:
        return (
            "The scene holds still, so these figures and their intervals are for that one scene. "
            "Another scene may rank the estimators differently."
        )
    if scenes.frames_each == 1:
        return ""
    lasts = f"A scene lasts about {counted(round(scenes.frames_each), unit)}"
    count = counted(max(round(scenes.count), 1), "scene")
    if scenes.enough:
        return f"{lasts}, so the intervals rest on about {count}."
    return (
        f"{lasts}, so there were too few independent scenes, about {max(int(scenes.count), 1)}. "
        f"The intervals are rough, and no winner is named. Capture at least {ENOUGH_SCENES} "
        "scenes, with more frames or a lower capture.frames_per_s."
    )
