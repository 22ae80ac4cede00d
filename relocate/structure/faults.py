"""Find how many planes a cloud supports, and which events lie on each.

Each cluster is halved for as long as that describes it better. Of each part, either its own plane or those of its
halves are kept, whichever have more evidence. Planes that continue each other are then joined, across clusters too.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relocate.geodesy import Array
from relocate.structure.halves import divide
from relocate.structure.planes import Plane

FEWEST_ON_PLANE = 15
#: A plane's strike, dip, offset and thickness.
_UNKNOWNS = 4
_GATHERINGS = 2


class _Fault(NamedTuple):
    events: Array
    plane: Plane
    evidence: float


class _Search(NamedTuple):
    positions_km: Array
    blur: Array
    #: How widely events on no plane are taken to spread.
    width_km: float

    def fault(self, events: Array) -> list[_Fault]:
        """One, if these events make one."""
        if len(events) < FEWEST_ON_PLANE:
            return []
        own = self.positions_km[events], self.blur[events]
        plane = Plane.of(*own)
        evidence = plane.evidence(*own, self.width_km).sum() - _UNKNOWNS * np.log(len(self.blur)) / 2
        is_fault = evidence > 0 and plane.is_flat(*own) and plane.stands_out(self.positions_km, self.blur)
        return [_Fault(events, plane, evidence)] if is_fault else []

    def within(self, events: Array) -> list[_Fault]:
        whole = self.fault(events)
        first = divide(self.positions_km[events], self.blur[events]) if len(events) > FEWEST_ON_PLANE else None
        if first is None:
            return whole
        parts = self.within(events[first]) + self.within(events[~first])
        if parts:
            parts += self.fault(np.setdiff1d(events, np.concatenate([fault.events for fault in parts])))
        return max(whole, parts, key=lambda faults: sum(fault.evidence for fault in faults))

    def joined(self, faults: list[_Fault]) -> list[_Fault]:
        """Two planes pay for saying which an event is on. Equal ones stay apart if half as thick as their union."""
        known = list(faults)
        standing = set(range(len(known)))

        @cache
        def union(first: int, second: int) -> tuple[float, list[_Fault]]:
            one = known[first]
            other = known[second]
            if not one.plane.continues(other.plane):
                return 0, []
            both = self.fault(np.union1d(one.events, other.events))
            price = 2 * np.log(2) * min(len(one.events), len(other.events))
            return (both[0].evidence + price - one.evidence - other.evidence, both) if both else (0, [])

        while pairs := [pair for pair in combinations(sorted(standing), 2) if union(*pair)[0] > 0]:
            best = max(pairs, key=lambda pair: union(*pair)[0])
            standing = standing - set(best) | {len(known)}
            known += union(*best)[1]
        return [known[number] for number in sorted(standing)]

    def gathered(self, faults: list[_Fault]) -> list[_Fault]:
        """Each event goes to the plane that it fits best, if to any."""
        evidence = np.zeros((len(faults) + 1, len(self.blur)))
        for number, fault in enumerate(faults, 1):
            evidence[number] = fault.plane.evidence(self.positions_km, self.blur, self.width_km)
        best = evidence.argmax(axis=0) - 1
        return [fault for number in range(len(faults)) for fault in self.fault(np.flatnonzero(best == number))]


def find_faults(positions_km: Array, blur: Array, cluster: Array) -> list[Array]:
    """The events of each plane, the most first. `cluster` numbers each event's."""
    clusters = [np.flatnonzero(cluster == number) for number in np.unique(cluster)]
    if not clusters:
        return []
    offsets_km = np.vstack([positions_km[own] - np.median(positions_km[own], axis=0) for own in clusters])
    search = _Search(positions_km, blur, 2 * np.quantile(np.linalg.norm(offsets_km, axis=1), 0.75) + 1e-9)
    faults = [fault for own in clusters for fault in search.within(own)]
    for _ in range(_GATHERINGS):
        faults = search.gathered(search.joined(faults))
    return sorted((fault.events for fault in faults), key=len, reverse=True)
