within Plants.WilliamsOtto;
model Reactor "The plant: three reactions by way of the intermediate C"
  extends Plants.WilliamsOtto.BaseClasses.MolarTank;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Real k10(unit="L/(mol.min)", min=0) = 9.9594e6 "Pre-exponential factor of reaction 1";
  parameter Real k20(unit="L/(mol.min)", min=0) = 8.66124e9 "Pre-exponential factor of reaction 2";
  parameter Real k30(unit="L/(mol.min)", min=0) = 1.6047e13 "Pre-exponential factor of reaction 3";
  parameter Units.Kelvin E1 = 6666.7 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 8333.3 "Activation temperature of reaction 2";
  parameter Units.Kelvin E3 = 11111 "Activation temperature of reaction 3";

  output Units.Concentration c_C(start=0.13, nominal=0.1) "Concentration of intermediate C";

  Units.ReactionRate r1 = arrhenius(k10, E1, T)*c_A*c_B "Rate of A + B -> C";
  Units.ReactionRate r2 = arrhenius(k20, E2, T)*c_B*c_C "Rate of B + C -> P + E";
  Units.ReactionRate r3 = arrhenius(k30, E3, T)*c_C*c_P "Rate of C + P -> G";
initial equation
  der(c_C) = 0;
equation
  Units.secondsPerMinute*der(c_C) = -F*c_C/V + r1 - r2 - r3;
  R_A = -r1;
  R_B = -r1 - r2;
  R_P = r2 - r3;
  R_E = r2;
  R_G = r3;
  annotation (Documentation(info="<html>
<p>A + B &rarr; C, B + C &rarr; P + E and C + P &rarr; G, each elementary, with
k = k0&middot;exp(&minus;E/(T + 273.15)).</p>
<p>The table in Vaccari et al. (2020) repeats k10 as k30. The value here is converted from the
mass-fraction form, and gives the published optimum.</p>
</html>"));
end Reactor;
