within Plants.Evaporator;
model ForcedCirculation "The plant: heat transfer grows in proportion to the flow in the heater"
  extends Plants.Evaporator.BaseClasses.Separator;

  parameter Real film(unit="kW.min/(kg.K)") = 0.16 "Conductance of the heater per unit of flow";
  parameter Real UA2(unit="kW/K") = 6.84 "Conductance of the condenser";
  parameter Real Cp(unit="kW.min/(kg.K)") = 0.07 "Heat capacity of liquor and of water";
  parameter Plants.Units.Celsius T1 = 40 "Temperature of the feed";
equation
  Q100 = film*(F1 + F3)*(T100 - T2);
  F4 = (Q100 - Cp*F1*(T2 - T1))/lambda;
  F5 = 2*Cp*UA2*F200*(T3 - T200)/(2*Cp*F200 + UA2)/lambda;
  annotation (Documentation(info="<html>
<p>The heater first warms the feed to the boil. The condenser works against the mean of the cooling
water's inlet and outlet temperatures.</p>
</html>"));
end ForcedCirculation;
