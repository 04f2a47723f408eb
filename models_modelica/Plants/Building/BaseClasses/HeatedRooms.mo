within Plants.Building.BaseClasses;
partial model HeatedRooms "The rooms' air and the structure, as two capacities"
  parameter Real C_air(unit="kJ/K", min=0) "Heat capacity of the air and the furniture";
  parameter Real C_mass(unit="kJ/K", min=0) "Heat capacity of the walls and floors";
  parameter Real G_out(unit="kW/K", min=0) "Conductance from the air to the outside";
  parameter Real G_mass(unit="kW/K", min=0) "Conductance from the air to the structure";

  input Real heat(unit="kW", start=5, nominal=5) "Heat that the heat pump gives";
  input Plants.Units.Celsius T_out(start=3, nominal=10) "Outside temperature";
  output Plants.Units.Celsius T(start=20.5, fixed=true, nominal=20) "Room temperature";
  output Real power(unit="kW", nominal=2) "Electric power of the heat pump";
  Plants.Units.Celsius T_mass(start=20.5, fixed=true, nominal=20) "Temperature of the structure";
  Real gain(unit="kW", nominal=5) "Heat that reaches the air";
equation
  C_air*der(T) = gain + G_mass*(T_mass - T) + G_out*(T_out - T);
  C_mass*der(T_mass) = G_mass*(T - T_mass);
end HeatedRooms;
