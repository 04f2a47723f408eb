within Plants.ProductTank.BaseClasses;
partial model Store "The tank's balance, and a power that follows the production with a lag"
  parameter Real demand(unit="t/h", min=0) = 10 "Product that is drawn off";
  parameter Real leak(unit="1/h", min=0) = 0.005 "Share of the stock that is lost";
  parameter Plants.Units.Duration lag = 900 "Time constant of the power";
  constant Real secondsPerHour(unit="s/h") = 3600 "Seconds in an hour";

  input Real make(unit="t/h", start=10, nominal=10) "Production";
  output Real stock(unit="t", start=60, fixed=true, nominal=60) "Product in the tank";
  output Real power(unit="MW", start=10, nominal=10) "Power drawn";
  Real needed(unit="MW", nominal=10) "Power that the production needs at rest";
initial equation
  der(power) = 0;
equation
  secondsPerHour*der(stock) = make - demand - leak*stock;
  lag*der(power) = needed - power;
end Store;
