within Plants.WilliamsOtto.BaseClasses;
partial model MolarTank "Molar balances of A, B, P, E and G in an overflowing stirred tank"
  import Plants.Units;

  parameter Units.Volume V = 2105 "Liquid volume";
  parameter Units.Concentration c_A_feed = 10 "Concentration of A in its feed";
  parameter Units.Concentration c_B_feed = 10 "Concentration of B in its feed";

  input Units.VolumeFlow F_A(start=112.35, nominal=100) "Feed of A";
  input Units.VolumeFlow F_B(start=250, nominal=300) "Feed of B";
  input Units.Celsius T(start=80, nominal=90) "Reactor temperature";

  output Units.Concentration c_A(start=1.3) "Concentration of reactant A";
  output Units.Concentration c_B(start=3.7, nominal=4) "Concentration of reactant B";
  output Units.Concentration c_P(start=1.1) "Concentration of product P";
  output Units.Concentration c_E(start=1.4) "Concentration of by-product E";
  output Units.Concentration c_G(start=0.3, nominal=0.3) "Concentration of waste G";

  Units.VolumeFlow F(nominal=400) = F_A + F_B "Outflow";
  Units.ReactionRate R_A "Net production of A";
  Units.ReactionRate R_B "Net production of B";
  Units.ReactionRate R_P "Net production of P";
  Units.ReactionRate R_E "Net production of E";
  Units.ReactionRate R_G "Net production of G";
initial equation
  der(c_A) = 0;
  der(c_B) = 0;
  der(c_P) = 0;
  der(c_E) = 0;
  der(c_G) = 0;
equation
  Units.secondsPerMinute*der(c_A) = (F_A*c_A_feed - F*c_A)/V + R_A;
  Units.secondsPerMinute*der(c_B) = (F_B*c_B_feed - F*c_B)/V + R_B;
  Units.secondsPerMinute*der(c_P) = -F*c_P/V + R_P;
  Units.secondsPerMinute*der(c_E) = -F*c_E/V + R_E;
  Units.secondsPerMinute*der(c_G) = -F*c_G/V + R_G;
  annotation (Documentation(info="<html>
<p>Each balance is feed &minus; outflow + production. The volume is constant, so the outflow is the
sum of the feeds. A model that extends this one gives the five production rates.</p>
<p>The tank starts at the steady state of its start inputs.</p>
</html>"));
end MolarTank;
