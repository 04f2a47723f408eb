package Cases "Models that try the exporter and its runtime"
  model Robertson "Stiff kinetics, with rate constants eleven orders apart"
    output Real y[3](start = {1, 0, 0}, each fixed = true);
  equation
    der(y[1]) = -0.04*y[1] + 1e4*y[2]*y[3];
    der(y[2]) = 0.04*y[1] - 1e4*y[2]*y[3] - 3e7*y[2]^2;
    der(y[3]) = 3e7*y[2]^2;
  end Robertson;

  model Tank "A <heated> tank & its \"valve\""
    parameter Real area(unit = "m2", min = 0.1) = 2 "Cross-section";
    parameter Real volume(unit = "L") = 3000*area "Capacity";
    input Real feed(unit = "m3/s", start = 0.01, min = 0, max = 0.1) "Inflow";
    input Real heat(unit = "kW", start = 50);
    output Real level(unit = "m", start = 1, fixed = true, nominal = 2);
    output Real T(unit = "degC", start = 20, fixed = true);
    output Real outflow(unit = "m3/s", start = 0.005, nominal = 0.01) "Solved in a loop";
    output Real surplus(unit = "m3/s");
  equation
    level = 50*outflow + 1e6*outflow^3;
    surplus = feed - outflow;
    area*der(level) = surplus;
    area*level*der(T) = feed*(15 + 5*sin(time/600) - T) + heat/4184;
  end Tank;

  model Autocatalysis "Starts at rest; its equations have a negative root too"
    input Real feed(start = 1);
    output Real a(start = 0);
    output Real b(start = 0);
  initial equation
    der(a) = 0;
    der(b) = 0;
  equation
    der(a) = 0.01*(feed - a) - 0.5*a*b;
    der(b) = 0.01*(0.001 - b) + 0.5*a*b;
  end Autocatalysis;

  model Orifice "Its slope is infinite when it is empty"
    input Real feed(start = 0.5);
    parameter Real first = 0;
    output Real level(start = first, fixed = true);
  equation
    der(level) = feed - sqrt(level);
  end Orifice;

  model RestingOrifice
    input Real feed(start = 0.5);
    output Real level(start = 0);
  initial equation
    der(level) = 0;
  equation
    der(level) = feed - sqrt(level);
  end RestingOrifice;

  model Faults "Each input sets off one way to fail"
    input Real growth(start = 0);
    input Real fill(start = 0);
    input Real fade(start = 0);
    input Real target(start = 4);
    output Real runaway(start = 1, fixed = true);
    output Real level(start = 0, fixed = true);
    output Real signal = log(1 - fade*time);
    output Real root(start = 1);
  equation
    der(runaway) = growth*runaway^2;
    der(level) = fill;
    root^2 = target;
    assert(level < 2, "Over 100 % full: \"%s\" ??/ é");
    assert(level < 1, "Half full", AssertionLevel.warning);
  end Faults;

  model Singular "Passes points at which no ordinary step succeeds"
    output Real level(start = 1, fixed = true) "Runs dry";
    output Real q "Starts from rest, and then reverses";
    output Real passed(start = 0, fixed = true);
  equation
    der(level) = if level > 0 then -sqrt(level) else 0;
    q*abs(q) = sin(time);
    der(passed) = q;
  end Singular;

  model Titration "Its balance also has a negative root"
    input Real rate(start = 0);
    output Real acid(start = 0.01, fixed = true);
    output Real H(start = 1e-7, min = 0);
  equation
    der(acid) = -rate;
    H - 1e-14/H = acid;
  end Titration;

  model ImplicitRate
    output Real x(start = 0, fixed = true);
  equation
    der(x) + der(x)^3 = 10;
  end ImplicitRate;

  model Ball
    output Real height(start = 1, fixed = true);
    output Real speed(start = 0, fixed = true);
    output Integer bounces(start = 0, fixed = true);
  equation
    der(height) = speed;
    der(speed) = -10;
    when height < 0 then
      reinit(speed, -0.8*pre(speed));
      bounces = pre(bounces) + 1;
    end when;
  end Ball;

  model Thermostat
    input Boolean enabled(start = true);
    input Real setpoint(start = 20);
    output Real T(start = 20, fixed = true);
    output Boolean heating(start = false, fixed = true);
    output Real switched(start = 0, fixed = true);
  equation
    der(T) = ((if heating and enabled then 30 else 10) - T)/100;
    when T < setpoint - 1 then
      heating = true;
      switched = time;
    elsewhen T > setpoint + 1 then
      heating = false;
      switched = time;
    end when;
  end Thermostat;

  model SampledControl
    output Real x(start = 0, fixed = true);
    output Real move(start = 0, fixed = true);
    output Integer samples(start = 0, fixed = true);
  equation
    der(x) = move - x;
    when sample(0, 0.1) then
      move = 2*(1 - x);
      samples = pre(samples) + 1;
    end when;
  end SampledControl;

  model Pulses "Nothing in its state tells the solver that anything happens"
    output Real duty(start = 0, fixed = true);
  equation
    der(duty) = if sin(time) > 0.99 then 1 else 0;
  end Pulses;

  model Daylight "The same, where Modelica raises no event"
    output Real energy(start = 0, fixed = true);
  equation
    der(energy) = max(0, sin(time/100) - 0.9);
  end Daylight;

  model Relay "Slides along x = 0"
    output Real x(start = 1, fixed = true);
  equation
    der(x) = if x > 0 then -1 else 1;
  end Relay;
end Cases;
