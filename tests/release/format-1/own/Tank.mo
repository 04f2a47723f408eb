model Tank
  parameter Real loss(unit="W/K", min=1) = 100;
  input Real power(unit="W", start=500);
  input Real ambient(unit="degC", start=20);
  output Real T(unit="degC", start=25, fixed=true);
  Real leak(unit="W") = loss*(T - ambient);
equation
  20e3*der(T) = power - leak;
end Tank;
