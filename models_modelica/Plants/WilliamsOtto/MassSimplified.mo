within Plants.WilliamsOtto;
model MassSimplified "The controller's model in mass fractions: two reactions and no intermediate"
  extends Plants.WilliamsOtto.BaseClasses.MassTank;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Units.SpecificRate k10(min=0) = 1.655e8 "Pre-exponential factor of reaction 1";
  parameter Units.SpecificRate k20(min=0) = 2.611e13 "Pre-exponential factor of reaction 2";
  parameter Units.Kelvin E1 = 8077.6 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 12438.5 "Activation temperature of reaction 2";

  Units.SpecificRate r1 = arrhenius(k10, E1, T)*x_A*x_B^2 "Rate of A + 2B -> P + E";
  Units.SpecificRate r2 = arrhenius(k20, E2, T)*x_A*x_B*x_P "Rate of A + B + P -> G";
equation
  R_A = -r1 - r2;
  R_B = -2*r1 - r2;
  R_P = r1 - r2;
  R_E = 2*r1;
  R_G = 3*r2;
  annotation (Documentation(info="<html>
<p>A + 2B &rarr; P + E and A + B + P &rarr; G stand in for the three reactions of
<a href=\"modelica://Plants.WilliamsOtto.MassReactor\">MassReactor</a>.</p>
<p>The published tables swap the two pre-exponential factors and give F_A as 1.8725 kg/s. The values
here give the published optimum.</p>
</html>"));
end MassSimplified;
