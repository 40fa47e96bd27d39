"""The largest load among identical machines."""

import numpy as np

from ...datasets.logs.scenarios import Floats, Ints
from ...policies.select.makespan import MakespanRule
from .distributions import Marginals
from .objective import Objective


class Makespan(Objective, MakespanRule):
    """A decision gives each job's machine."""

    costly = True

    def summarise(self, marginals: Marginals) -> Marginals:
        return marginals.coarse()

    def realise(self, decisions: Ints, values: Floats) -> Floats:
        cells = decisions + self.machines * np.arange(len(values))[:, None]
        loads = np.bincount(cells.ravel(), values.ravel(), self.machines * len(values))
        return np.asarray(loads.reshape(len(values), -1).max(axis=1))

    def steps(self, probes: int) -> float:
        (_, shares), exact = self.lengths(sorted(self.atoms, key=lambda job: len(job[0]))[probes:])
        each_draw = 2.5 * len(self.atoms) ** 2 + 3 * self.machines * self.assignments * exact
        return 500 + (len(shares) + 8) * each_draw
