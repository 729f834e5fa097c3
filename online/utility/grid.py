"""What the utility needs of a model of its grid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conditions:
    """What changes on a feeder from one interval to the next."""

    load_scale: float = 1.0
    price_scale: float = 1.0
    pv_scale: float = 1.0
