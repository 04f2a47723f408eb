within Plants.Evaporator.BaseClasses;
partial model Separator "Balances of liquor, solute and vapour, with the level under PI control"
  import Plants.Units;
  type Flow = Real(unit="kg/min");
  type Percentage = Real(unit="%");
  type Level = Real(unit="m");

  parameter Percentage X1 = 5 "Solute in the feed";
  parameter Units.Mass M = 20 "Liquor in circulation";
  parameter Real rhoA(unit="kg/m") = 20 "Liquor in a metre of the separator";
  parameter Real C(unit="kg/kPa") = 4 "Vapour that raises the pressure by 1 kPa";
  parameter Real lambda(unit="kW.min/kg") = 38.5 "Latent heat of the solvent";
  parameter Real lambda_s(unit="kW.min/kg") = 36.6 "Latent heat of the steam";
  parameter Units.Celsius T200 = 25 "Temperature of the cooling water";
  parameter Level L2_set = 1 "Setpoint of the level";
  parameter Real gain(unit="kg/(min.m)") = 5.6 "Gain of the level loop";
  parameter Units.Duration resetTime = 900 "Integral time of the level loop";

  input Flow F1(start=9, nominal=10) "Feed";
  input Flow F3(start=25, nominal=25) "Circulation";
  input Units.Pressure P100(start=380, nominal=400) "Steam pressure";
  input Flow F200(start=250, nominal=200) "Cooling water";

  output Flow F2(start=1.3) "Product";
  output Level L2(start=1) "Separator level";
  output Percentage X2(start=36, nominal=35) "Solute in the product";
  output Units.Pressure P2(start=48, nominal=50) "Operating pressure";
  output Flow F100(start=9, nominal=10) "Steam";

  Flow bias(start=1.3) "Integral action of the level loop";
  Units.Celsius T2 = 0.5616*P2 + 0.3126*X2 + 48.43 "Boiling point of the liquor";
  Units.Celsius T3 = 0.507*P2 + 55 "Dew point of the vapour";
  Units.Celsius T100 = 0.1538*P100 + 90 "Temperature of the steam";
  Real Q100(unit="kW") "Duty of the heater";
  Flow F4 "Vapour boiled off";
  Flow F5 "Vapour condensed";
initial equation
  der(L2) = 0;
  der(bias) = 0;
  der(X2) = 0;
  der(P2) = 0;
equation
  Units.secondsPerMinute*rhoA*der(L2) = F1 - F4 - F2;
  Units.secondsPerMinute*M*der(X2) = X1*F1 - F2*X2;
  Units.secondsPerMinute*C*der(P2) = F4 - F5;
  F100 = Q100/lambda_s;
  F2 = bias + gain*(L2 - L2_set);
  resetTime*der(bias) = gain*(L2 - L2_set);
  annotation (Documentation(info="<html>
<p>The level loop moves the product flow. A model that extends this one gives the heater's duty and
the rates of boiling and of condensation.</p>
<p>The evaporator starts at the steady state of its start inputs.</p>
</html>"));
end Separator;
