"""Moves a slot from the server that needs it least to the one that gains most (after Cassandras and Julka)."""

from apportion.protocol.messages.buffers import Estimate

from .allocator import SlotAllocator


class SlotExchange(SlotAllocator):
    """Moves one slot from server i to server j ≠ i, for the pair with the least βᵢ·riseᵢ − βⱼ·fallⱼ, if below 0.

    riseᵢ is the loss that i expects to add with one slot fewer, and fallⱼ what j expects to save with one more.
    β is `loss_weights`.
    """

    def exchange(self, estimates: dict[str, Estimate]) -> tuple[str, str] | None:
        weights = self.loss_weights
        givers = sorted((weights[name] * each.rise, name) for name, each in estimates.items() if each.slots > 1)[:2]
        takers = sorted((-weights[name] * each.fall, name) for name, each in estimates.items())[:2]
        changes = [(rise + gain, giver, taker) for rise, giver in givers for gain, taker in takers if giver != taker]
        return min(changes)[1:] if changes and min(changes)[0] < 0 else None
