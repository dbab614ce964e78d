"""Tell the supply side of a pandapipes network from its return side."""

from collections.abc import Iterable

import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

SUPPLY, RETURN = "supply", "return"


class Sides:
    """Junctions that pipes join are on one side. Pumps and consumers show which."""

    def __init__(self, junctions: Iterable[str], links: pd.DataFrame) -> None:
        self._parts = DisjointSet(junctions)
        self._sides: dict[str, str] = {}
        for one, other in zip(links["from_junction"], links["to_junction"], strict=True):
            self._parts.merge(one, other)

    def __getitem__(self, junction: str) -> str | None:
        return self._sides.get(self._parts[junction])

    def part(self, junction: str) -> str:
        return self._parts[junction]

    def mark(self, junctions: Iterable[str], side: str) -> None:
        """The first mark of a part stands."""
        for junction in junctions:
            self._sides.setdefault(self._parts[junction], side)

    def join(self, one: str, other: str) -> bool:
        """Join two junctions, unless they are on opposite sides."""
        sides = {self[one], self[other]} - {None}
        if len(sides) > 1:
            return False
        self._parts.merge(one, other)
        self._sides.update((self._parts[one], str(side)) for side in sides)
        return True
