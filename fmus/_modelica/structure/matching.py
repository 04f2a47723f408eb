"""Which equation determines which unknown, and in what order they can be solved."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

import casadi as ca

from fmus._modelica.evaluate.scalarise import Residual


class Matching:
    """A maximum matching that grows one equation at a time, so earlier equations take priority."""

    def __init__(self, unknowns: Iterable[str]) -> None:
        self.equation_of: dict[str, Residual | None] = dict.fromkeys(unknowns)

    def add(self, equation: Residual) -> bool:
        """Give `equation` an unknown, moving others along; False if none can be freed."""
        reached_from: dict[str, str | None] = {}
        queue: deque[tuple[Residual, str | None]] = deque([(equation, None)])
        while queue:
            seeker, held = queue.popleft()
            for name in self.unknowns_in(seeker):
                if name in reached_from:
                    continue
                reached_from[name] = held
                if holder := self.equation_of[name]:
                    queue.append((holder, name))
                    continue
                while (earlier := reached_from[name]) is not None:
                    self.equation_of[name], name = self.equation_of[earlier], earlier
                self.equation_of[name] = equation
                return True
        return False

    def unknowns_in(self, equation: Residual) -> list[str]:
        return [name for name in equation.names if name in self.equation_of]

    def unmatched(self) -> list[str]:
        return [name for name, equation in self.equation_of.items() if equation is None]

    def rivals(self, surplus: Residual) -> list[Residual]:
        """Return the equations that compete with a surplus one, nearest first."""
        found, seen = [surplus], set()
        for equation in found:
            for name in self.unknowns_in(equation):
                if name not in seen and (holder := self.equation_of[name]):
                    seen.add(name)
                    found.append(holder)
        return found[1:]

    def blocks(self) -> Iterator[dict[str, Residual]]:
        """Yield the smallest groups that must be solved together, each after those it reads."""
        pairs = [(name, equation) for name, equation in self.equation_of.items() if equation]
        if not pairs:
            return
        position = {name: index for index, (name, _) in enumerate(pairs)}
        entries = [
            (row, position[name])
            for row, (_, equation) in enumerate(pairs)
            for name in self.unknowns_in(equation)
        ]
        pattern = ca.Sparsity.triplet(len(pairs), len(pairs), *zip(*entries, strict=True))
        _, rows, _, bounds, *_ = pattern.btf()
        for start, stop in pairwise(bounds):
            yield dict(pairs[row] for row in sorted(rows[start:stop]))
