within Plants.Column.BaseClasses;
partial model BinaryStages "Balances of the light component on ideal stages with constant hold-up"
  import Plants.Units;
  type MolarFlow = Real(unit="kmol/min");
  type MoleFraction = Real(unit="mol/mol");

  parameter Integer n "Stages, with the reboiler (1) and the total condenser (n)";
  parameter Integer nf "Feed stage";
  parameter Real alpha(unit="1") "Relative volatility";
  parameter Real M(unit="kmol") "Hold-up of a stage";
  parameter MolarFlow F = 1 "Feed, a liquid at its boiling point";
  parameter MoleFraction z = 0.5 "Light component in the feed";

  input MolarFlow D(start=0.5) "Distillate";
  input MolarFlow V(start=3.2) "Boil-up";

  output MoleFraction top(nominal=0.05) "Heavy impurity of the distillate";
  output MoleFraction bottom(nominal=0.01) "Light impurity of the bottoms";

  MolarFlow L = V - D "Reflux";
  MoleFraction x[n](start={0.02 + 0.96*(i - 1)/(n - 1) for i in 1:n})
    "Light component in the liquid";
  MoleFraction y[n - 1] "Light component in the vapour";
initial equation
  for i in 1:n loop
    der(x[i]) = 0;
  end for;
equation
  for i in 1:n - 1 loop
    y[i] = alpha*x[i]/(1 + (alpha - 1)*x[i]);
  end for;
  Units.secondsPerMinute*M*der(x[1]) = (L + F)*x[2] - V*y[1] - (F - D)*x[1];
  for i in 2:nf - 1 loop
    Units.secondsPerMinute*M*der(x[i]) = (L + F)*(x[i + 1] - x[i]) + V*(y[i - 1] - y[i]);
  end for;
  Units.secondsPerMinute*M*der(x[nf]) = L*x[nf + 1] - (L + F)*x[nf] + V*(y[nf - 1] - y[nf]) + F*z;
  for i in nf + 1:n - 1 loop
    Units.secondsPerMinute*M*der(x[i]) = L*(x[i + 1] - x[i]) + V*(y[i - 1] - y[i]);
  end for;
  Units.secondsPerMinute*M*der(x[n]) = V*(y[n - 1] - x[n]);
  top = 1 - x[n];
  bottom = x[1];
  annotation (Documentation(info="<html>
<p>Molar flows are constant within each section, and both levels are held perfectly. A model that
extends this one gives the stages, the volatility and the hold-up.</p>
<p>The column starts at the steady state of its start inputs.</p>
</html>"));
end BinaryStages;
