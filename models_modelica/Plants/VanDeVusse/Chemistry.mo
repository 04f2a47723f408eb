within Plants.VanDeVusse;
model Chemistry "The simulated half of the plant: three reactions and their heat"
  extends Plants.VanDeVusse.BaseClasses.SeriesReactions(
    k10=9.94756e10, k20=9.98554e11, E1=58.99226, E2=77.61570, dH1=-21.2199, dH2=-2.68152);
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Real k30(unit="L/(mol.min)", min=0) = 9.99263e12 "Pre-exponential factor of 2A -> D";
  parameter Units.MolarEnergy E3 = 71.11063 "Activation energy of 2A -> D";
  parameter Units.MolarEnergy dH3 = -66.5367 "Enthalpy of 2A -> D, per mole of A";

  input Units.Celsius T(start=25, nominal=30) "Tank temperature";

  output Units.Concentration c_C(start=0, fixed=true) "Concentration of waste C";
  output Units.Concentration c_D(start=0, fixed=true) "Concentration of waste D";
  output Units.Power P "Heat of reaction";

  Units.ReactionRate r3 = arrhenius(k30, E3/R, T)*c_A^2 "Rate of 2A -> D";
equation
  reactionTemperature = T;
  sideLoss = 2*r3;
  Units.secondsPerMinute*der(c_C) = -q*c_C/V + r2;
  Units.secondsPerMinute*der(c_D) = -q*c_D/V + r3;
  P = (seriesHeat - 2*V*dH3*r3)*Units.wattsPerKiloJoulePerMinute;
  annotation (Documentation(info="<html>
<p>A &rarr; B &rarr; C and 2A &rarr; D, at the flow and temperature measured on the rig.
<code>P</code> is the setpoint of the rig's heater.</p>
</html>"));
end Chemistry;
