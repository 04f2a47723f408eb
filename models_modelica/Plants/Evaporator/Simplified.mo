within Plants.Evaporator;
model Simplified "The controller's model: power laws for the heater and the condenser"
  extends Plants.Evaporator.BaseClasses.Separator;

  parameter Real UA1(unit="kW/K") = 5.2 "Conductance of the heater at the flow F_heater";
  parameter Real UA2(unit="kW/K") = 5.6 "Conductance of the condenser at the flow F_condenser";
  parameter Flow F_heater = 34 "Usual flow through the heater";
  parameter Flow F_condenser = 200 "Usual flow of cooling water";
  parameter Real heatPerVapour(unit="kW.min/kg") = 40 "Heat that boils off a kilogram";
equation
  Q100 = UA1*((F1 + F3)/F_heater)^0.7*(T100 - T2);
  F4 = Q100/heatPerVapour;
  F5 = UA2*(F200/F_condenser)^0.4*(T3 - T200)/lambda;
  annotation (Documentation(info="<html>
<p>Its balances are exact, but both laws of heat transfer differ from those of
<a href=\"modelica://Plants.Evaporator.ForcedCirculation\">ForcedCirculation</a>, and a fixed
allowance stands for the heat that warms the feed.</p>
</html>"));
end Simplified;
