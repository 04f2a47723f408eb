model Reactor "The plant: A -> B in a heated stirred tank, where some B decays to waste"
  parameter Real V(unit="L", min=0) = 100 "Volume";
  parameter Real c_feed(unit="mol/L", min=0) = 2 "Concentration of A in the feed";
  parameter Real k1(unit="1/min", min=0) = 0.5 "Rate constant of A -> B at 65 degC";
  parameter Real k2(unit="1/min", min=0) = 0.03 "Rate constant of the decay of B at 65 degC";
  parameter Real E1(unit="K") = 6000 "Activation temperature of A -> B";
  parameter Real E2(unit="K") = 10000 "Activation temperature of the decay";

  input Real F(unit="L/min", start=15, nominal=20) "Feed flow";
  input Real T(unit="degC", start=55, nominal=60) "Temperature";

  output Real c_A(unit="mol/L", min=0, start=1) "Concentration of reactant A";
  output Real c_B(unit="mol/L", min=0, start=1) "Concentration of product B";

  Real coldness(unit="1/K") = 1/(T + 273.15) - 1/338.15 "Inverse temperature, from 65 degC";
  Real r1(unit="mol/(L.min)") = k1*exp(-E1*coldness)*c_A "Rate of A -> B";
  Real r2(unit="mol/(L.min)") = k2*exp(-E2*coldness)*c_B "Rate of the decay";
initial equation
  der(c_A) = 0;
  der(c_B) = 0;
equation
  // Modelica time is in seconds, and the rates are per minute.
  60*der(c_A) = F*(c_feed - c_A)/V - r1;
  60*der(c_B) = -F*c_B/V + r1 - r2;
end Reactor;
