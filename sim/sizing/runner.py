"""Run designs with the real engine, on the workers that a sweep uses, and keep what was tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from online.arrays import Ints
from scenarios.scenario import Scenario
from sim.simulation import Progress
from sim.sizing import days
from sim.sizing.design import with_design
from sim.sizing.evidence import RunEvidence, run_for_evidence
from sim.sizing.target import Target
from sim.studies import workers
from sim.studies.bundle import Bundler
from sim.studies.trial import Trial

Purpose = Literal["search", "probe", "confirmation"]


class RunFailed(Exception):
    """A run raised an error, or its worker died."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """A design, the full batteries that it starts with, and its runs."""

    purpose: Purpose
    design: Ints
    charged: Ints
    keeps_up: bool
    """Whether the model's stock holds from day to day. The runs' stock is too noisy to show a slow fall."""
    runs: list[RunEvidence]

    def misses(self, target: Target, *, strictly: bool = False) -> list[str]:
        return list(dict.fromkeys(target.misses(self.runs, strictly=strictly) + ["stock"] * (not self.keeps_up)))


@dataclass
class Runner:
    scenario: Scenario
    target: Target
    jobs: int | None = None
    cluster: str | None = None
    progress: Progress = lambda *_: None
    done: int = 0
    """How many runs have ended."""

    def __post_init__(self) -> None:
        self._bundler = Bundler(pickle_methods=self.jobs != 1)
        self._known: dict[tuple[bytes, int], RunEvidence] = {}
        self._attempts: dict[tuple[Purpose, bytes], Attempt] = {}

    @property
    def attempts(self) -> list[Attempt]:
        return list(self._attempts.values())

    def run(
        self, purpose: Purpose, design: Ints, charged: Ints, keeps_up: bool, seeds: Sequence[int], to_come: int
    ) -> Attempt:
        """`to_come` is about how many runs will follow these. No run is made twice."""
        scenario, key = self.scenario, design.tobytes() + charged.tobytes()
        bundle = self._bundler.pack(with_design(scenario.source, design, charged))
        run = partial(run_for_evidence, scenario.config.seed, days.period_s(scenario), self.target.limit_s)
        trials = [Trial(0, seed, bundle, False, run) for seed in seeds if (key, seed) not in self._known]
        total = self.done + len(trials) + to_come
        self.progress(self.done, total)
        errors = []
        for result in workers.run_all(trials, self._bundler.files, self.jobs, self.cluster):
            self.done += 1
            self.progress(self.done, total)
            if result.summary is None:
                errors.append(f"the run with seed {result.seed} failed: {result.error}")
            else:
                self._known[key, result.seed] = RunEvidence(**result.summary)
        if errors:
            raise RunFailed(min(errors))
        attempt = Attempt(purpose, design, charged, keeps_up, [self._known[key, seed] for seed in seeds])
        self._attempts[purpose, key] = attempt
        return attempt
