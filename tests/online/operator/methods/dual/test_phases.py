from online.operator.methods.dual.certificate import Gap
from online.operator.methods.dual.phases import Phase, PhaseMachine

WIDE, NARROW = Gap(2.0, proven=True), Gap(0.5, proven=True)


def started(tolerance=1.0):
    return PhaseMachine(20, tolerance, small_batch=False)


def after_step(machine, round_, regret, *, asked_again=False, gap=WIDE, all_placed=True):
    """The phases that follow one price step, up to the next step or the end."""
    machine.stepped(regret, round_, 20 - round_)
    machine.advance()
    phases = []
    while machine.phase not in (Phase.ITERATE, Phase.DONE):
        phases.append(machine.phase.name)
        if machine.phase is Phase.CLOSE:
            machine.closed(asked_again=asked_again)
        elif machine.phase is Phase.CERTIFY:
            machine.certified(gap, all_placed=all_placed)
        machine.advance()
    return " ".join(phases).lower()


def test_closing_is_due_once_when_prices_settle_and_once_when_time_is_short():
    machine = started()
    assert after_step(machine, 0, regret=9) == "broadcast"
    assert after_step(machine, 1, regret=0, asked_again=True) == "assign close"
    assert after_step(machine, 2, regret=0) == "assign certify broadcast"
    assert after_step(machine, 15, regret=9) == "assign close broadcast"
    assert after_step(machine, 16, regret=9) == "broadcast"


def test_a_narrow_gap_ends_the_interval_only_if_every_admitted_ev_is_placed():
    machine = started()
    assert after_step(machine, 0, regret=0, gap=NARROW, all_placed=False) == "assign close certify broadcast"
    assert after_step(machine, 1, regret=0, gap=NARROW) == "assign certify"
    assert machine.phase is Phase.DONE


def test_certificates_back_off_and_the_fifth_is_accepted():
    machine = started()
    assert [k for k in range(11) if "certify" in after_step(machine, k, regret=0)] == [0, 1, 3, 6, 10]
    assert machine.phase is Phase.DONE


def test_with_no_round_left_any_gap_is_accepted():
    machine = started()
    assert after_step(machine, 20, regret=9, all_placed=False) == "assign close certify"
    assert machine.phase is Phase.DONE
