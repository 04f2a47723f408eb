within Plants.VanDeVusse.BaseClasses;
partial model SeriesReactions "The reactions A -> B -> C in an overflowing stirred tank"
  import Plants.Functions.arrhenius;
  import Plants.Units;

  constant Real R(unit="kJ/(mol.K)") = 0.00831 "Gas constant, as rounded in the source";

  parameter Units.Volume V = 11.5 "Reacting volume";
  parameter Units.Concentration c_A_feed = 5 "Concentration of A in the feed";
  parameter Real k10(unit="1/min", min=0) "Pre-exponential factor of A -> B";
  parameter Real k20(unit="1/min", min=0) "Pre-exponential factor of B -> C";
  parameter Units.MolarEnergy E1 "Activation energy of A -> B";
  parameter Units.MolarEnergy E2 "Activation energy of B -> C";
  parameter Units.MolarEnergy dH1 "Enthalpy of A -> B";
  parameter Units.MolarEnergy dH2 "Enthalpy of B -> C";

  input Units.VolumeFlow q(start=0.75) "Feed flow";

  output Units.Concentration c_A(start=0.06, fixed=true, nominal=0.1) "Concentration of A";
  output Units.Concentration c_B(start=0.32, fixed=true, nominal=3) "Concentration of product B";

  Units.Celsius reactionTemperature "Temperature of the mixture";
  Units.ReactionRate sideLoss "Consumption of A by side reactions";
  Units.ReactionRate r1 = arrhenius(k10, E1/R, reactionTemperature)*c_A "Rate of A -> B";
  Units.ReactionRate r2 = arrhenius(k20, E2/R, reactionTemperature)*c_B "Rate of B -> C";
  Units.HeatFlow seriesHeat = -V*(dH1*r1 + dH2*r2) "Heat of the two reactions";
equation
  Units.secondsPerMinute*der(c_A) = q*(c_A_feed - c_A)/V - r1 - sideLoss;
  Units.secondsPerMinute*der(c_B) = -q*c_B/V + r1 - r2;
  annotation (Documentation(info="<html>
<p>Both reactions are of first order, with k = k0&middot;exp(&minus;E/(R&middot;(T + 273.15))). A
model that extends this one gives the temperature and the loss of A to side reactions.</p>
</html>"));
end SeriesReactions;
