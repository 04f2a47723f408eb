within Plants.WilliamsOtto;
model MassReactor "The plant in mass fractions: three reactions by way of the intermediate C"
  extends Plants.WilliamsOtto.BaseClasses.MassTank;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Units.SpecificRate k10(min=0) = 1.6599e6 "Pre-exponential factor of reaction 1";
  parameter Units.SpecificRate k20(min=0) = 7.2177e8 "Pre-exponential factor of reaction 2";
  parameter Units.SpecificRate k30(min=0) = 2.6745e12 "Pre-exponential factor of reaction 3";
  parameter Units.Kelvin E1 = 6666.7 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 8333.3 "Activation temperature of reaction 2";
  parameter Units.Kelvin E3 = 11111 "Activation temperature of reaction 3";

  output Units.MassFraction x_C(start=0.025, nominal=0.02) "Mass fraction of intermediate C";

  Units.SpecificRate r1 = arrhenius(k10, E1, T)*x_A*x_B "Rate of A + B -> C";
  Units.SpecificRate r2 = arrhenius(k20, E2, T)*x_B*x_C "Rate of B + C -> P + E";
  Units.SpecificRate r3 = arrhenius(k30, E3, T)*x_C*x_P "Rate of C + P -> G";
initial equation
  der(x_C) = 0;
equation
  der(x_C) = -F*x_C/W + 2*r1 - 2*r2 - r3;
  R_A = -r1;
  R_B = -r1 - r2;
  R_P = r2 - 0.5*r3;
  R_E = 2*r2;
  R_G = 1.5*r3;
  annotation (Documentation(info="<html>
<p>The reactions of <a href=\"modelica://Plants.WilliamsOtto.Reactor\">Reactor</a>. The coefficients
are ratios of molar masses: A, B and P weigh 100, C and E 200, and G 300.</p>
</html>"));
end MassReactor;
