"""The circuit at any sizes, compiled anew for each, so that bins and mismatch follow them."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from orchestrator.circuits.models import build_model
from orchestrator.design.margins import WorstDirection, combined_sigma
from orchestrator.design.space import DesignSpace, Sizes
from orchestrator.design.stored import RowStore, StoredCircuit
from orchestrator.errors import InputError, SimulationError, SpiceYieldError
from orchestrator.methods.draws import generator, normals
from orchestrator.methods.problem import Limit
from orchestrator.model import Model
from orchestrator.sampling.prepare import Prepared, prepare, require_something_to_sample

Assessor = Callable[[StoredCircuit, str], list[WorstDirection]]
"""Measures the worst directions of one corner."""

_STARTS = 24
_MOST_LIVE = 12
"""With more circuits compiled at once, each one's simulator is ended until it is needed."""


@dataclass(frozen=True, slots=True)
class AssessedDesign:
    """Some sizes, and how they fare."""

    sizes: Sizes
    worst: tuple[WorstDirection, ...]
    nominals: tuple[dict[str, float], ...]
    """The metrics at each corner; NaN where there is none."""
    cost: float

    @property
    def sigma(self) -> float:
        """Of missing any limit at any corner, taken as the sum of them all."""
        return combined_sigma([it.sigma for it in self.worst])

    def by_limit(self) -> dict[tuple[str, Limit], float]:
        """The sigmas of each limit at each corner, over all the ways to miss it."""
        ways: dict[tuple[str, Limit], list[float]] = {}
        for it in self.worst:
            ways.setdefault((it.corner, it.limit), []).append(it.sigma)
        return {key: combined_sigma(sigmas) for key, sigmas in ways.items()}

    @property
    def usable(self) -> bool:
        return bool(np.isfinite([self.cost, *(it.sigma for it in self.worst)]).all())


class DesignCandidates:
    """Compiles designs, several at once, and remembers those that do not simulate."""

    def __init__(self, space: DesignSpace, store: RowStore) -> None:
        self.space, self.store = space, store
        self._models: dict[Sizes, dict[str, Model]] = {}
        self.refused: dict[Sizes, SpiceYieldError] = {}
        self.start, self.prepared = self._first()
        self._models[self.start] = models = self.prepared.models
        # A name in `minimize` that stands for nothing is refused now, and not after a search.
        space.cost(self.start, [dict.fromkeys(it.about.metrics, 1.0) for it in models.values()])

    def __len__(self) -> int:
        return len(self._models.keys() | self.refused.keys())

    def close(self) -> None:
        for models in self._models.values():
            for model in models.values():
                model.close()

    def at(self, sizes: Sizes) -> Prepared:
        """A design that is known to compile."""
        return Prepared(self.prepared.study.revised(**self.space.keys(sizes)), self._models[sizes])

    def scattered(self, count: int) -> list[Sizes]:
        """Designs all over the space."""
        rng = generator(self.space.study.seed, "scattered designs")
        shares = qmc.LatinHypercube(len(self.space.parameters), rng=rng).random(count)
        return [self.space.across(row) for row in shares]

    def compile(self, designs: Iterable[Sizes]) -> None:
        study, known = self.prepared.study, self._models.keys() | self.refused.keys()
        fresh = [sizes for sizes in dict.fromkeys(designs) if sizes not in known]
        tasks = [(sizes, corner) for sizes in fresh for corner in study.conditions]

        def build(task: tuple[Sizes, str]) -> Model | SpiceYieldError:
            try:
                sized = study.revised(**self.space.keys(task[0]))
                model = build_model(sized, study.conditions[task[1]])
            except SpiceYieldError as error:
                return error
            if len(tasks) > _MOST_LIVE:
                model.close()
            return model

        # Loading a user's Python changes the interpreter's state, so it is done one at a time.
        with ThreadPoolExecutor(1 if study.python_metrics else self.store.cores.count) as pool:
            for (sizes, corner), built in zip(tasks, pool.map(build, tasks), strict=True):
                if isinstance(built, SpiceYieldError):
                    self.refused.setdefault(sizes, built)
                else:
                    self._models.setdefault(sizes, {})[corner] = built

    def assess(self, sizes: Sizes, assessor: Assessor) -> AssessedDesign | None:
        """None if the design does not simulate at every corner."""
        self.compile([sizes])
        if sizes in self.refused or not all(map(self._measures, self._models[sizes].values())):
            return None
        worst, nominals = [], []
        for corner, model in self._models[sizes].items():
            try:
                with self.store.open(model) as circuit:
                    worst += assessor(circuit, corner)
            except SimulationError as error:
                self.refused[sizes] = error
                return None
            nominals.append(_nominal(model))
        cost = self.space.cost(sizes, nominals)
        return AssessedDesign(sizes, tuple(worst), tuple(nominals), cost)

    def require_effects(self, neighbours: Sequence[Sizes]) -> None:
        """Refuse a parameter that moves no metric. Each has one of the start's `neighbours`."""
        self.compile(neighbours)
        before = self._answers(self.start)
        for at, (it, near) in enumerate(zip(self.space.parameters, neighbours, strict=True)):
            ends = (it.allowed(it.low), it.allowed(it.high))
            others = [near, *((*near[:at], end, *near[at + 1 :]) for end in ends)]
            if all(self._answers(sizes) == before for sizes in others):
                cause = f"'{it.name}' changes nothing: no metric moves between its min and its max"
                raise InputError(cause, self.space.study.place("design", "parameters", it.name))

    def require_cost(self) -> None:
        """Refuse a `minimize` that has no value at the start."""
        nominals = [_nominal(model) for model in self.prepared.models.values()]
        if not np.isfinite(self.space.cost(self.start, nominals)):
            cause = "this has no finite value, at the given sizes or at others that were tried"
            raise InputError(cause, self.space.study.place("design", "minimize"))

    def _answers(self, sizes: Sizes) -> list[str]:
        """Every metric of one random die, at each corner, to ten digits."""
        self.compile([sizes])
        answers = []
        for model in () if sizes in self.refused else self._models[sizes].values():
            streams = [variable.stream for variable in model.about.variables]
            with contextlib.suppress(SimulationError), self.store.open(model) as circuit:
                answers += [f"{value:.9e}" for value in circuit(normals(0, streams, 0, 1))[0]]
        return answers

    def _measures(self, model: Model) -> bool:
        nominal = {name.lower(): value for name, value in model.about.nominal.items()}
        specs = self.space.study.specs
        return bool(model.about.variables) and None not in [nominal.get(s.lower()) for s in specs]

    def _first(self) -> tuple[Sizes, Prepared]:
        """The given sizes or, if those do not simulate, any that do."""
        space = self.space
        for sizes in dict.fromkeys([space.start, *self.scattered(_STARTS)]):
            try:
                with prepare(space.study.revised(**space.keys(sizes))) as prepared:
                    require_something_to_sample(prepared)
                if all(map(self._measures, prepared.models.values())):
                    return sizes, prepared
                raise SimulationError("the metric of a spec cannot be measured at any size tried")
            except SpiceYieldError as error:
                self.refused[sizes] = error
            causes = [it.cause for it in self.refused.values() if isinstance(it, InputError)]
            if len(causes) == len(self.refused) == _STARTS // 3 and len(set(causes)) == 1:
                break  # the study is at fault, whatever the sizes
        raise self.refused[space.start]


def _nominal(model: Model) -> dict[str, float]:
    return {name: np.nan if it is None else it for name, it in model.about.nominal.items()}
