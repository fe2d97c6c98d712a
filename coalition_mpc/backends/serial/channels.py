"""Converts between a serial device's channels and the rig's carts."""

import numpy as np

from coalition_mpc.backends.serial import protocol
from coalition_mpc.model import discretize
from coalition_mpc.model.arrays import Floats
from coalition_mpc.rigfile.schema import Rig


class ChannelMap:
    """Outlives a session, since it remembers how often each counter has wrapped."""

    def __init__(self, rig: Rig) -> None:
        self._channels = list(rig.channels)
        self._motors = [c for c, cart in zip(rig.channels, rig.carts, strict=True) if cart.driven]
        self._gains = np.array([cart.force_gain if cart.driven else 0.0 for cart in rig.carts])
        self._scales = discretize.encoder_steps(rig)
        self._counts = [round(cart.hardware.zero / cart.hardware.scale) for cart in rig.carts]

    def unwrap(self, sample: protocol.Sample, bits: int) -> Floats:
        """Follow counters of this width to the next sample. Returns each cart's reading, m."""
        self._counts = [
            count + protocol.signed(sample.counts[channel] - count, bits)
            for count, channel in zip(self._counts, self._channels, strict=True)
        ]
        return np.asarray(self._scales * self._counts)

    def forces(self, sample: protocol.Sample) -> Floats:
        """The mean motor force on each cart in the period before a sample, N."""
        return np.asarray(self._gains * np.array(sample.inputs)[self._channels])

    def to_channels(self, inputs: Floats, channel_count: int) -> tuple[float, ...]:
        """An input for each of the device's channels. It is zero where the rig has no motor."""
        values = np.zeros(channel_count)
        values[self._motors] = inputs
        return tuple(values.tolist())
