package Parts
  model Lag "der(x) = a x + b u"
    parameter Real a = -1;
    parameter Real b = 1;
    input Real u(start=0);
    output Real x(start=1, fixed=true);
  equation
    der(x) = a*x + b*u;
    assert(x < 1000, "x has run away");
    assert(x > -10, "x is low", AssertionLevel.warning);
  end Lag;

  model Static
    parameter Real gain = 1;
    parameter Real curvature = 0;
    parameter Real bias = 0;
    input Real u(start=0);
    output Real y;
  equation
    y = gain*u + curvature*u^2 + bias;
  end Static;

  model Settled "Starts at the steady state of its input"
    input Real u(start=1);
    output Real x;
  initial equation
    der(x) = 0;
  equation
    der(x) = 2*u - x;
  end Settled;

  model Units
    input Real temperature(unit="degC", start=20);
    input Real rate(unit="L/min", start=0);
    output Real kelvin(unit="K") = 300;
    output Real pumped(unit="m3/s") = 0.001;
  end Units;

  model Sawtooth "Falls back at a state event, and counts time events"
    input Real slope(start=1);
    output Real x(start=0, fixed=true);
    output Integer beats(start=0, fixed=true);
  equation
    der(x) = slope;
    when x > 0.7 then
      reinit(x, 0);
    end when;
    when sample(0.25, 0.5) then
      beats = pre(beats) + 1;
    end when;
  end Sawtooth;
end Parts;
