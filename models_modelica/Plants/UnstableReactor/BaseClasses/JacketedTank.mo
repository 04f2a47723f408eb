within Plants.UnstableReactor.BaseClasses;
partial model JacketedTank "Balances of the reactant and of heat in a cooled stirred tank"
  import Plants.Units;
  type Temperature = Real(unit="K");
  type Concentration = Real(unit="mol/L");

  parameter Units.Volume V = 100 "Volume";
  parameter Concentration cA_feed = 1 "Concentration of A in the feed";
  parameter Temperature T_feed = 350 "Temperature of the feed";
  parameter Real heating(unit="K.L/mol") = 209.2 "Heat of reaction over the heat capacity of a litre";
  parameter Real cooling(unit="1/min") = 2.092 "Conductance of the jacket over the heat capacity";

  input Units.VolumeFlow q(start=100, nominal=100) "Feed";
  input Temperature Tc(start=295, nominal=300) "Temperature of the coolant";

  output Concentration cA(start=0.92) "Concentration of reactant A";
  output Temperature T(start=318, nominal=330) "Temperature of the reactor";

  Units.ReactionRate r "Rate at which A reacts";
initial equation
  der(cA) = 0;
  der(T) = 0;
equation
  Units.secondsPerMinute*der(cA) = q/V*(cA_feed - cA) - r;
  Units.secondsPerMinute*der(T) = q/V*(T_feed - T) + heating*r + cooling*(Tc - T);
  annotation (Documentation(info="<html>
<p>A model that extends this one gives the rate of reaction.</p>
<p>Some inputs have three steady states. The start values pick the cold one, which is stable.</p>
</html>"));
end JacketedTank;
