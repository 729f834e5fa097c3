"""What the operator pays for electricity, as far as its scheduler needs to know it."""

from typing import Protocol

from online.arrays import Floats


class Tariff(Protocol):
    """Prices are in the scenario's currency, with one entry a station. Times are seconds since the start."""

    @property
    def demand_per_kw(self) -> Floats:
        """The charge for a whole month, on the month's highest 15-minute mean power."""

    def price_per_kwh(self, from_s: float, until_s: float) -> Floats:
        """The mean price of energy over this time."""

    def month_s(self, time_s: float) -> tuple[float, float]:
        """When the calendar month of this moment begins and ends."""
