"""The problems over the batteries' values, whatever the size of those values beside the other costs."""

import numpy as np
import pytest

from online.convex.cost import ConvexCost
from online.convex.outcome import SolverFailure
from online.operator.charging.value import BatteryValue, PeakCharge
from online.protocol.messages import Offer

STOCK = np.array([3, 30, 23])
SIZES = [0, 1e-16, 1e-12, 1e-9]


def valued(size, peak=None):
    return BatteryValue(size * np.array([-1.0, -0.1, 0.1]), STOCK, np.zeros(3), verified=True, peak=peak)


@pytest.mark.parametrize("size", SIZES)
async def test_values_near_zero_leave_the_swaps_as_near_their_anchor_as_the_stock_allows(size):
    """With d = (-4, t, 4 - t), the last two stations' slopes are equal where 21 t - 4 = 8 - 12 t."""
    stiffness = 1e-3 * np.array([[5.0, -5, 4], [-5, 15, -6], [4, -6, 6]])
    offer = await valued(size).balance(np.zeros(3), np.array([7.0, 0, 0]), stiffness, STOCK, 7)
    assert offer.load == pytest.approx([3, 4 / 11, 40 / 11], abs=1e-4)


@pytest.mark.parametrize("size", SIZES)
async def test_values_near_zero_leave_a_peak_charge_in_force(size):
    peak = PeakCharge(np.array([1.0, 2, 2]), np.array([5.0, 3, 4]))
    offer = await valued(size, peak).balance(np.zeros(3), None, None, STOCK, 7)
    assert [*offer.load, offer.cost] == pytest.approx([1, 4, 2, 6], abs=1e-4)


@pytest.mark.parametrize("size", SIZES)
async def test_values_near_zero_leave_queues_to_spread_evs_that_drive_for_nothing(size):
    offer = await valued(size).relax(np.zeros((7, 3)), np.zeros(7, bool), STOCK, 7, np.array([4.0, 1, 2]))
    assert offer.load == pytest.approx([1, 4, 2], abs=1e-4)


async def test_only_a_lack_of_stock_is_infeasible(monkeypatch):
    assert (await valued(1).balance(np.zeros(3), None, None, STOCK, 57)).load is None
    monkeypatch.setattr(ConvexCost, "balance", lambda *_, **__: Offer(None))
    with pytest.raises(SolverFailure, match="the stock is enough"):
        await valued(1).balance(np.zeros(3), None, None, STOCK, 56)
