"""The order in which links are passed and components are stepped, and the loops that resist it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cosim._master.component import Member
from cosim._master.links import Link

T = TypeVar("T")


@dataclass(frozen=True)
class Stage:
    """Links that are passed together: between the same two components, or one algebraic loop."""

    links: tuple[Link, ...]
    is_loop: bool

    @property
    def destinations(self) -> list[str]:
        return list(dict.fromkeys(link.destination.owner for link in self.links))


def link_stages(
    links: Sequence[Link], members: Mapping[str, Member], *, initially: bool
) -> list[Stage]:
    """Order the links so that each source is read after the inputs that act on it are set."""

    def needs(link: Link, other: Link) -> bool:
        source = link.source
        if other.destination.owner != source.owner or members[source.owner].info.is_hardware:
            return False
        name = other.destination.variable.name
        return _lists(source.variable.depends_on, name) or (
            initially and _lists(source.variable.initially_depends_on, name)
        )

    batches: dict[tuple[object, ...], list[Link]] = {}
    loops = set()
    for depth, block in _blocks(links, needs):
        first = block[0]
        key: tuple[object, ...] = (depth, first.source.owner, first.destination.owner)
        if len(block) > 1 or needs(first, first):
            key = (first,)
            loops.add(key)
        batches.setdefault(key, []).extend(block)
    return [Stage(tuple(batch), key in loops) for key, batch in batches.items()]


def stepping_order(names: Sequence[str], links: Sequence[Link]) -> list[str]:
    """Put each component after those that feed it.

    A cycle starts at the component that passes the fewest of its inputs straight to its outputs,
    because old inputs harm it least. Ties keep the order of the study.
    """
    feeds = {(link.source.owner, link.destination.owner) for link in links}
    order = []
    for _, waiting in _blocks(names, lambda name, other: (other, name) in feeds):
        cycle = list(waiting)
        while waiting:
            order.append(min(waiting, key=lambda name: _harm(name, links, waiting, cycle)))
            waiting.remove(order[-1])
    return order


def merge_overlapping(loops: Sequence[Stage]) -> list[Stage]:
    """Join the loops that share a component."""
    blocks = _blocks(loops, lambda one, other: bool({*one.destinations} & {*other.destinations}))
    return [
        Stage(tuple(link for loop in block for link in loop.links), is_loop=True)
        for _, block in blocks
    ]


def _harm(
    name: str, links: Sequence[Link], waiting: Sequence[str], cycle: Sequence[str]
) -> tuple[int, int]:
    """Count the old inputs that `name` would pass straight on, and all its old inputs."""
    old = [
        link.destination.variable.name
        for link in links
        if link.destination.owner == name and link.source.owner in waiting
    ]
    outputs = [
        link.source.variable
        for link in links
        if link.source.owner == name and link.destination.owner in cycle
    ]
    return sum(any(_lists(y.depends_on, u) for y in outputs) for u in old), len(old)


def _lists(dependencies: frozenset[str] | None, name: str) -> bool:
    return dependencies is None or name in dependencies


def _blocks(nodes: Sequence[T], needs: Callable[[T, T], bool]) -> list[tuple[int, list[T]]]:
    """Return the strongly connected blocks, each after those that it needs, with its depth.

    Blocks of equal depth do not need each other. This is Warshall's closure on bit sets: nodes
    share a block if they have the same nodes upstream, counting themselves.
    """
    upstream = [
        sum(1 << bit for bit, other in enumerate(nodes) if bit == index or needs(node, other))
        for index, node in enumerate(nodes)
    ]
    for via in range(len(nodes)):
        upstream = [bits | upstream[via] if bits >> via & 1 else bits for bits in upstream]
    blocks: dict[int, list[T]] = {}
    for bits, node in zip(upstream, nodes, strict=True):
        blocks.setdefault(bits, []).append(node)
    return [(bits.bit_count(), blocks[bits]) for bits in sorted(blocks, key=int.bit_count)]
