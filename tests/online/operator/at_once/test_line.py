import numpy as np

from online.operator.at_once.line import WaitingLine
from online.operator.ledger import ROW


async def test_an_ev_keeps_its_place_for_one_more_try_after_a_method_has_left_it_out(autojump_clock):
    pending, line, one_battery = np.zeros(2, ROW), WaitingLine(1, round_s=0.5), np.ones(1, np.int64)
    pending["request"] = pending["asked_s"] = [0, 1]
    line.follow(pending)
    line.leave_out(np.array([0]))
    assert line.front(one_battery).tolist() == [0]
    line.leave_out(np.array([0]))
    assert line.front(one_battery).tolist() == [0, 1]
