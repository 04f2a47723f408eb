"""Choose how a component runs. Each importer is imported only when it is used."""

from cosim._master.component import Member
from cosim._master.importers.instance import Instance


def load(member: Member) -> Instance:
    """Instantiate the FMU, here or in a process of its own."""
    if member.is_isolated:
        from cosim._master.importers.isolated import Isolated

        return Isolated(member)
    return load_here(member)


def load_here(member: Member) -> Instance:
    """Instantiate the FMU in this process."""
    if member.importer == "pyfmi":
        from cosim._master.importers.through_pyfmi import ThroughPyFMI

        return ThroughPyFMI(member)
    if member.interface == "model-exchange":
        from cosim._master.importers.model_exchange import ModelExchange

        return ModelExchange(member)
    from cosim._master.importers.co_simulation import CoSimulation

    return CoSimulation(member)
