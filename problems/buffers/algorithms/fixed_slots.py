"""`fixed-slots`: each server keeps the slots that it starts with. This is the baseline for `slot-exchange`."""

from apportion.problems import BufferAlgorithm


class FixedSlotsAlgorithm(BufferAlgorithm):
    """No role sends a signal."""

    name = "fixed-slots"
    summary = "Keep the slots as they are, with no signal at all"
    advice = "Try slot-exchange"
