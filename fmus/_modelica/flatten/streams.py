"""inStream() and actualStream(), and the equations of stream variables (MLS 15)."""

from collections.abc import Iterator, Sequence

from fmus._modelica.errors import ModelError, fault
from fmus._modelica.evaluate.values import Value
from fmus._modelica.flatten.connections import Connections, Terminal
from fmus._modelica.flatten.instances import Component
from fmus._modelica.flatten.typed import Site
from fmus._modelica.syntax import Choice, Constant, Equation, Expression, Index, Name, Operation


def stream_value(connections: Connections, name: str, value: Expression, site: Site) -> Expression:
    """Return inStream(value) or actualStream(value), where `value` is resolved already."""
    variables = connections.components.variables
    match value:
        case Operation("{}", rows):
            return Operation(
                "{}", tuple(stream_value(connections, name, row, site) for row in rows)
            )
        case Operation("zeros" | "fault"):
            return value
        case Index(base, subscripts):
            return Index(stream_value(connections, name, base, site), subscripts)
        case Name(path) if path in variables and "stream" in variables[path].prefixes:
            if not connections.is_complete:
                raise ModelError(f"{name}() cannot decide a size or a connect().")
            terminals = connections.elements(variables[path], is_inside=True)
            if not terminals.size:
                return value
            entering = _each(connections, terminals)
            if name == "inStream":
                return entering
            flow = Name(flow_beside(connections, variables[path]).path)
            is_entering = Operation("noEvent", (Operation(">", (flow, Constant(0))),))
            return Choice(is_entering, entering, value)
    raise ModelError(f"{name}() takes a stream variable of a connector.")


def outflow_equations(connections: Connections) -> Iterator[Equation]:
    """What leaves by a model's own connector is the mix of what reaches it from within."""
    for terminal in connections.sets:
        if "stream" in terminal.component.prefixes and not terminal.is_inside:
            place = terminal.component.merged.element.place
            yield Equation(place, terminal.expression, _mixed(connections, terminal))


def flow_beside(connections: Connections, stream: Component) -> Component:
    owner, classes = stream.owner, connections.components.classes
    while "stream" in owner.prefixes and owner.parent:
        owner = owner.parent
    flows = [member for member in classes.components(owner) if "flow" in member.prefixes]
    if len(flows) != 1 or flows[0].rank or not flows[0].type.primitive:
        place = stream.merged.element.place
        raise fault(place, f"the stream '{stream.name}' needs exactly one scalar flow beside it.")
    connections.components.typed(flows[0])
    return flows[0]


def _each(connections: Connections, terminals: Value) -> Expression:
    if not terminals.ndim:
        return _mixed(connections, terminals.item())
    rows = (terminals[row, ...] for row in range(len(terminals)))
    return Operation("{}", tuple(_each(connections, row) for row in rows))


def _mixed(connections: Connections, at: Terminal) -> Expression:
    """Return the mix of what the other members of a connection set bring to it."""
    others = [other for other in connections.sets.get(at, ()) if other != at]
    sources = [other for other in others if _can_supply(connections, other)]
    if not sources and not at.is_inside:
        sources = others
    values = [_supplied(connections, source) for source in sources]
    if len(values) < 2:
        connections.components.typed(at.component)
        return values[0] if values else at.expression
    flows = [_inflow(connections, source) for source in sources]
    nominal = connections.components.attribute(flow_beside(connections, at.component), "nominal")
    scale = nominal.expression if nominal else Constant(1)
    return Operation("mix", (_vector(flows), _vector(values), scale))


def _supplied(connections: Connections, source: Terminal) -> Expression:
    connections.components.typed(source.component)
    if source.is_inside:
        return source.expression
    return _mixed(connections, source._replace(is_inside=True))


def _inflow(connections: Connections, source: Terminal) -> Expression:
    flow = Name(flow_beside(connections, source.component).path)
    return Operation("negative", (flow,)) if source.is_inside else flow


def _can_supply(connections: Connections, source: Terminal) -> bool:
    """A port whose flow has min = 0, such as a sensor's, only ever takes."""
    components, flow = connections.components, flow_beside(connections, source.component)
    bound = components.attribute(flow, "min" if source.is_inside else "max")
    if not bound:
        return True
    (value,) = components.each(flow, bound, flow.merged.element.place)
    return float(value) < 0 if source.is_inside else float(value) > 0


def _vector(items: Sequence[Expression]) -> Expression:
    return Operation("{}", tuple(items))
