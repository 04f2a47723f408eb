model Simplified "The controller's model: it does not know that B decays"
  parameter Real V(unit="L", min=0) = 100 "Volume";
  parameter Real c_feed(unit="mol/L", min=0) = 2 "Concentration of A in the feed";
  parameter Real k(unit="1/min", min=0) = 0.4 "Rate constant of A -> B at 65 degC";
  parameter Real E(unit="K") = 5000 "Activation temperature of A -> B";

  input Real F(unit="L/min", start=15, nominal=20) "Feed flow";
  input Real T(unit="degC", start=55, nominal=60) "Temperature";

  output Real c_A(unit="mol/L", min=0, start=1) "Concentration of reactant A";
  output Real c_B(unit="mol/L", min=0, start=1) "Concentration of product B";

  Real r(unit="mol/(L.min)") = k*exp(-E*(1/(T + 273.15) - 1/338.15))*c_A "Rate of A -> B";
equation
  60*der(c_A) = F*(c_feed - c_A)/V - r;
  60*der(c_B) = -F*c_B/V + r;
end Simplified;
