within Plants.Examples.BaseClasses;
partial model WaterTank "A heated tank that loses heat to the room"
  import Plants.Units;

  parameter Real C(unit="J/K", min=0) = 20000 "Heat capacity";
  parameter Real UA(unit="W/K", min=0) = 25 "Conductance to the room";
  parameter Units.Power P_max = 2000 "Rating of the heater";

  input Units.Celsius T_set(start=60) "Setpoint";
  input Units.Celsius T_room(start=20) "Temperature of the room";

  output Units.Celsius T(start=20, fixed=true) "Temperature of the water";
  output Units.Power P "Power of the heater";
equation
  C*der(T) = P - UA*(T - T_room);
  annotation (Documentation(info="<html>
<p>One energy balance. A model that extends it adds the equation for P.</p>
</html>"));
end WaterTank;
