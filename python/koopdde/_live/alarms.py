"""What a tracker says when something is wrong."""

from typing import NamedTuple

_MEANINGS = {
    "frozen": "the sensor of {} is frozen",
    "dead": "the sensor of {} reads far outside the data",
    "model": "{} does not follow the model",
    "outside": "{} is outside the region of the training data",
}
#: In the core's order.
KINDS = tuple(_MEANINGS)


class Alarm(NamedTuple):
    """One thing that is wrong now.

    Attributes
    ----------
    kind : {"frozen", "dead", "model", "outside"}
    channel : str
        The name of the channel; for "outside" it may be that of an input.
    since : int
        The sample at which it began. The last sample of the history is 0.
    """

    kind: str
    channel: str
    since: int

    @property
    def is_sensor_fault(self) -> bool:
        """Whether the channel's readings are being ignored."""
        return self.kind in ("frozen", "dead")

    def __str__(self) -> str:
        return f"Since sample {self.since:,}, {_MEANINGS[self.kind].format(self.channel)}."
