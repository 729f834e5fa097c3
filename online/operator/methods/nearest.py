"""The baseline with no coordination: every EV drives to its nearest station.

It posts no price, so each first choice is the nearest station. The coordinator hands out batteries first come,
first served, turns the rest away, and does not ask the utility.
"""

from online.operator.session import Schedule, Session


class Nearest:
    async def schedule(self, session: Session) -> Schedule:
        return Schedule(session.batch.first_choice.copy())
