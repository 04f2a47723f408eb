"""The calls that take all components over one tick, in the order of the coupling scheme."""

import functools
from collections.abc import Callable, Sequence

from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.slower import Slower
from cosim._master.ordering import Stage
from cosim._master.wiring import Wiring

Advance = Callable[[float], None]

LOOP_SLOT = 0


def plan_tick(wiring: Wiring, ports: Ports, transfers: Sequence[Transfer]) -> list[Advance]:
    """Return functions to call in turn with the time at the end of the tick.

    With Jacobi every component steps on the inputs of the tick's start. With Gauss-Seidel it
    first gets the new outputs of those that have already stepped.
    """
    loops = {name: loop for loop in wiring.repeated_loops for name in loop.destinations}
    stepped: set[str] = set()
    plan: list[Advance] = []
    for name in wiring.order:
        if name in stepped:
            continue
        instance = ports.instances[name]
        group: Sequence[str] = [name]
        advance: Advance = instance.advance
        if name in loops:
            group = loops[name].destinations
            advance = RepeatedStep(loops[name], ports, transfers).advance
        fresh = [each for each in transfers if _leads(each.stage, stepped, group)]
        if fresh and wiring.scheme == "gauss-seidel":
            if isinstance(instance, Slower):
                instance.before_step = functools.partial(_feed_again, fresh)
            else:
                advance = functools.partial(_feed_and_advance, fresh, advance)
        plan.append(advance)
        stepped.update(group)
    return plan


def _leads(stage: Stage, sources: set[str], destinations: Sequence[str]) -> bool:
    link = stage.links[0]
    return (
        not stage.is_loop
        and link.source.owner in sources
        and link.destination.owner in destinations
    )


def _feed_and_advance(transfers: Sequence[Transfer], advance: Advance, end: float) -> None:
    for transfer in transfers:
        transfer.settle()
    advance(end)


def _feed_again(transfers: Sequence[Transfer]) -> None:
    """A slow component has only put aside what it was given so far."""
    for transfer in transfers:
        transfer.forget()
        transfer.settle()


class RepeatedStep:
    """Steps the FMUs of a loop again and again, until their inputs are what the step gives."""

    def __init__(self, loop: Stage, ports: Ports, others: Sequence[Transfer]) -> None:
        self._transfer = Transfer(loop, ports)
        self._instances = [ports.instances[name] for name in loop.destinations]
        self._overwritten = [each for each in others if {*each.stage.links} & {*loop.links}]

    def advance(self, end: float) -> None:
        for instance in self._instances:
            instance.save(LOOP_SLOT)
        self._transfer.solve(functools.partial(self._attempt, end))
        for transfer in self._overwritten:
            transfer.forget()

    def _attempt(self, end: float, inputs: list[float]) -> list[float]:
        for instance in self._instances:
            instance.restore(LOOP_SLOT)
        self._transfer.forget()
        self._transfer.write(inputs)
        for instance in self._instances:
            instance.advance(end)
        return self._transfer.read()
