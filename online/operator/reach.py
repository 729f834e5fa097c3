"""What an EV's choice of station proves about its range."""

import numpy as np

from online.arrays import Bools, Floats


def out_of_range(price: Floats, extra_cost_bound: Floats) -> Bools:
    """Station j by station k: true where an EV that chose j under `price` cannot reach k.

    Driving to k costs the EV at most `extra_cost_bound[j, k]` more than driving to j. If k was cheaper by more
    than that, the EV would have chosen k had it been in range. A price that is infinite (a closed station) or NaN
    (not known) proves nothing.
    """
    known = np.where(np.isfinite(price), price, np.nan)
    return known[:, None] - known > extra_cost_bound * (1 + 1e-9) + 1e-12
