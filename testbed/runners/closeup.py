"""This module scores one frame again, for the report's close-ups."""

from captures import Capture
from testbed.receiver.frames import opening_frames, receptions
from testbed.receiver.plan import ReceiverPlan
from testbed.receiver.receiver import Receiver
from testbed.results.analysis import Analysis
from testbed.results.closeup import Example


def example_of(analysis: Analysis, plan: ReceiverPlan) -> Example:
    """Score the first usable frame of that capture again, keeping all that a close-up draws."""
    receiver = Receiver(tuple(analysis.scored.values()), plan.options)
    with Capture(plan.path) as capture:
        frames = opening_frames(capture, mending=plan.mending, step=plan.frame_step)
    # The largest T is that of the frame of which most is left.
    frame = (
        max(frames, key=lambda one: plan.waveform.interference(one, plan.track).size)
        if plan.mending.in_parts and plan.mending.damage.faults
        else frames[0]
    )
    reception = receptions(plan, frame)[0]
    longer = receptions(plan.with_options(snapshots=plan.most_snapshots), frame)[0]
    return Example(plan, reception, longer, receiver.receive(reception, 0).insisting())
