"""Streams and semiLinear() as the flow stops and turns, and expandable connectors."""

import pytest

from tests.fmus.modelica.instant import values_of

STREAMS = """
    connector Port Real p; flow Real m; stream Real h; end Port;
    model Feed Port port; parameter Real h; input Real m;
    equation port.m = -m; port.h = h;
    end Feed;
    model Drain
      Port port; Real arriving = inStream(port.h), actual = actualStream(port.h);
    equation port.p = 1; port.h = 99;
    end Drain;
    model Feeds "Its own connector is an outside one"
      Port port; input Real m; Feed cold(h=10, m=m), hot(h=40, m=2*m);
    equation connect(cold.port, port); connect(hot.port, port);
    end Feeds;
    Feeds feeds(m=time); Drain drain; Real back = inStream(feeds.cold.port.h);
    equation connect(feeds.port, drain.port);
"""


@pytest.mark.parametrize(
    ("flow", "arriving", "actual", "back"), [(1, 30, 30, 40), (0, 25, 99, 69.5), (-1, 25, 99, 99)]
)
def test_streams_mix(model, flow, arriving, actual, back):
    expected = {"drain.arriving": arriving, "drain.actual": actual, "back": back}
    assert values_of(model(STREAMS), expected, time=flow) == pytest.approx(expected)


@pytest.mark.parametrize(("flow", "joint"), [(2, 10), (0, 20), (-2, 30)])
def test_semi_linear_ports_have_a_value_at_any_flow(model, flow, joint):
    equations = model("""
        connector Port Real p, h; flow Real m, H; end Port;
        model Volume Port port; parameter Real h; equation port.H = semiLinear(port.m, port.h, h);
        end Volume;
        Volume a(h=10), b(h=30);
        equation connect(a.port, b.port); b.port.m = time; a.port.p = 1;
    """)
    expected = {"a.port.h": joint, "b.port.H": flow * joint}
    assert values_of(equations, expected, time=flow) == pytest.approx(expected, abs=1e-9)


def test_buses_pass_on_members_that_they_do_not_declare(model):
    equations = model("""
        connector In = input Real; connector Out = output Real;
        expandable connector Bus Real spare; end Bus;
        model Sensors
          Bus bus, tanks; Out level[2] = {1, 2}*time, flow_ = 7;
        equation
          for i in 1:2 loop connect(level[i], tanks.level[i]); end for;
          connect(tanks, bus.tanks); connect(flow_, bus.flow_);
        end Sensors;
        model Display
          Bus bus, tanks; protected In level[2], flow_; public Real y = level[2] + flow_;
        equation connect(bus.tanks, tanks); connect(tanks.level, level); connect(bus.flow_, flow_);
        end Display;
        Sensors sensors; Display display;
        equation connect(display.bus, sensors.bus);
    """)
    assert values_of(equations, ["display.y"], time=2) == {"display.y": 11}
    assert not [name for name in equations.variables if name.endswith("spare")]
