within Plants.WilliamsOtto;
model Simplified "The controller's model: two reactions and no intermediate"
  extends Plants.WilliamsOtto.BaseClasses.MolarTank;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Real k10(unit="L2/(mol2.min)", min=0) = 1.3134e8 "Pre-exponential factor of reaction 1";
  parameter Real k20(unit="L2/(mol2.min)", min=0) = 2.586e13 "Pre-exponential factor of reaction 2";
  parameter Units.Kelvin E1 = 8077.6 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 12438.5 "Activation temperature of reaction 2";

  Units.ReactionRate r1 = arrhenius(k10, E1, T)*c_A*c_B^2 "Rate of A + 2B -> P + E";
  Units.ReactionRate r2 = arrhenius(k20, E2, T)*c_A*c_B*c_P "Rate of A + B + P -> G";
equation
  R_A = -r1 - r2;
  R_B = -2*r1 - r2;
  R_P = r1 - r2;
  R_E = r1;
  R_G = r2;
  annotation (Documentation(info="<html>
<p>A + 2B &rarr; P + E and A + B + P &rarr; G stand in for the three reactions of
<a href=\"modelica://Plants.WilliamsOtto.Reactor\">Reactor</a>.</p>
</html>"));
end Simplified;
