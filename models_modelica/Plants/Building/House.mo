within Plants.Building;
model House "The plant: radiators, sun, and a heat pump that weakens with lift and load"
  extends Plants.Building.BaseClasses.HeatedRooms(
    C_air=9000, C_mass=72000, G_out=0.3, G_mass=2.2);

  parameter Plants.Units.Duration lag = 1200 "Time constant of the radiators";
  parameter Real window(unit="m2", min=0) = 4 "Area through which the sun heats the rooms";
  parameter Real grade(unit="1", min=0) = 0.42 "Share of Carnot's efficiency";
  parameter Real supplyRise(unit="K/kW", min=0) = 1 "Rise of the water's temperature with the load";
  parameter Plants.Units.Celsius T_idle = 35 "The water's temperature without load";

  input Real sun(unit="kW/m2", start=0, nominal=0.3) "Irradiance on the windows";
  Real given(unit="kW", start=5, fixed=true, nominal=5) "Heat that the radiators give";
  Plants.Units.Celsius T_supply "The water's temperature";
equation
  lag*der(given) = heat - given;
  gain = given + window*sun;
  T_supply = T_idle + supplyRise*heat;
  power = heat*(T_supply - T_out)/(grade*(T_supply + 273.15));
  annotation (Documentation(info="<html>
<p>The heat pump's coefficient of performance is a fixed share of Carnot's, between the outside air
and the water. More heat needs hotter water, so the power is convex in the heat.</p>
</html>"));
end House;
