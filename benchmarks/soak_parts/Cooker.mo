model Cooker "A heated tank that product flows through"
  parameter Real tau(unit="s") = 3600 "Of the tank, at a flow of 1";
  parameter Real loss = 0.3 "Of heat, to the room";
  input Real P(unit="kW", start=3) "Heater";
  input Real q(start=1) "Flow of product";
  input Real Tin(unit="degC", start=20) "Temperature of the feed";
  output Real T(unit="degC", start=38, fixed=true) "Temperature of the product";
  output Real age(unit="s") = time "The rig's own clock, which dates each reading";
equation
  tau*der(T) = 8*P - q*(T - Tin) - loss*(T - 20);
end Cooker;
