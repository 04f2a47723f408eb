"""Tell an FMU in a process of its own what lies ahead, where no other FMU has a say in that."""

import contextlib
from collections.abc import Callable

from cosim._master.exchange import Ports, Transfer
from cosim._master.importers.instance import Instance
from cosim._master.importers.isolated import Isolated, Outlook
from cosim._master.ordering import Stage
from cosim._master.wiring import Wiring
from fmus._common.errors import RunError


def let_run_ahead(
    instance: Instance, wiring: Wiring, held_times: Callable[[int], list[float]]
) -> None:
    """Give it an outlook if only tables feed it, and it steps at every tick."""
    name = instance.member.name
    stages = [stage for stage in wiring.stages if name in stage.destinations]
    links = tuple(link for stage in stages for link in stage.links)
    if (
        not isinstance(instance, Isolated)
        or wiring.ticks[name] > 1
        or any(link.source.owner in wiring.members for link in links)
        or (links and instance.member.responds_at_once)  # it is read after each write
    ):
        return
    inputs = [link.destination.variable for link in links]
    time = 0.0
    future = Transfer(Stage(links, False), Ports({name: instance}, wiring.sources, lambda: time))

    def outlook(most: int) -> Outlook:
        nonlocal time
        times = held_times(most)
        if not links:
            return Outlook(times[1:])
        values = []
        with contextlib.suppress(RunError):  # a table's bad value is reported at its own time
            for start in times[:-1]:
                time = start
                values.append(future.read())
        return Outlook(times[1 : 1 + len(values)], inputs, values)

    instance.outlook = outlook
