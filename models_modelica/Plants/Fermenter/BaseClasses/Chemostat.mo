within Plants.Fermenter.BaseClasses;
partial model Chemostat "Balances of cells, substrate and product in an overflowing stirred tank"
  type Density = Real(unit="g/L", min=0, nominal=10);
  type HourlyRate = Real(unit="1/h", nominal=0.1);

  constant Real secondsPerHour(unit="s/h") = 3600 "Seconds in an hour";
  parameter Real Y_XS(unit="g/g", min=0) = 0.4 "Cells formed from a gram of substrate";

  input HourlyRate D(start=0.08, min=0) "Dilution rate: feed flow over volume";
  input Density S_feed(start=20) "Substrate in the feed";

  output Density X(start=7.5) "Cells";
  output Density S(start=1) "Substrate";
  output Density P(start=35) "Product";

  HourlyRate mu "Specific growth rate";
  HourlyRate q_P "Specific production rate";
initial equation
  // Written for a living culture: der(X) = 0 also holds for an empty tank.
  mu = D;
  der(S) = 0;
  der(P) = 0;
equation
  secondsPerHour*der(X) = (mu - D)*X;
  secondsPerHour*der(S) = D*(S_feed - S) - mu*X/Y_XS;
  secondsPerHour*der(P) = -D*P + q_P*X;
  annotation (Documentation(info="<html>
<p>The feed is sterile. A model that extends this one gives the rates of growth and production.</p>
<p>The culture starts at the steady state of its start inputs.</p>
</html>"));
end Chemostat;
