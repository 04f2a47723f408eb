within Plants.WilliamsOtto.BaseClasses;
partial model MassTank "Mass balances of A, B, P, E and G in an overflowing stirred tank"
  import Plants.Units;

  parameter Units.Mass W = 2105 "Hold-up";

  input Units.MassFlow F_A(start=1.8275, nominal=2) "Feed of pure A";
  input Units.MassFlow F_B(start=4, nominal=5) "Feed of pure B";
  input Units.Celsius T(start=80, nominal=90) "Reactor temperature";

  output Units.MassFraction x_A(start=0.13) "Mass fraction of reactant A";
  output Units.MassFraction x_B(start=0.37, nominal=0.4) "Mass fraction of reactant B";
  output Units.MassFraction x_P(start=0.11) "Mass fraction of product P";
  output Units.MassFraction x_E(start=0.28, nominal=0.3) "Mass fraction of by-product E";
  output Units.MassFraction x_G(start=0.09) "Mass fraction of waste G";

  Units.MassFlow F(nominal=7) = F_A + F_B "Outflow";
  Units.SpecificRate R_A "Net production of A";
  Units.SpecificRate R_B "Net production of B";
  Units.SpecificRate R_P "Net production of P";
  Units.SpecificRate R_E "Net production of E";
  Units.SpecificRate R_G "Net production of G";
initial equation
  der(x_A) = 0;
  der(x_B) = 0;
  der(x_P) = 0;
  der(x_E) = 0;
  der(x_G) = 0;
equation
  der(x_A) = (F_A - F*x_A)/W + R_A;
  der(x_B) = (F_B - F*x_B)/W + R_B;
  der(x_P) = -F*x_P/W + R_P;
  der(x_E) = -F*x_E/W + R_E;
  der(x_G) = -F*x_G/W + R_G;
  annotation (Documentation(info="<html>
<p>Each balance is feed &minus; outflow + production, per kilogram of hold-up. A model that extends
this one gives the five production rates.</p>
<p>The tank starts at the steady state of its start inputs.</p>
</html>"));
end MassTank;
