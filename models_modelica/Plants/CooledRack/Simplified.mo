within Plants.CooledRack;
model Simplified "The controller's model: a conductance that the flow does not change"
  input Real load(unit="kW", start=10) "Heat that the rectifiers give off";
  input Real water(unit="L/s", start=0.5) "Flow of cooling water";
  output Real T_rack(unit="degC", start=50) "Temperature of the rack";
  output Real T_return(unit="degC", start=25) "Temperature of the water that leaves";
  output Real pumping(unit="kW") = 0.6*water^3 "Power of the pump";

  parameter Real G(unit="kW/K") = 0.42 "Conductance from the rack to the water";
  parameter Real C_rack(unit="kJ/K") = 20 "Heat capacity of the rack";
  parameter Real C_plate(unit="kJ/K") = 8 "Heat capacity of the water in the plate";
  parameter Real cp(unit="kJ/(L.K)") = 4.18 "Heat capacity of a litre of water";
  parameter Real T_supply(unit="degC") = 20 "Temperature of the water that enters";
equation
  C_rack*der(T_rack) = load - G*(T_rack - T_return);
  C_plate*der(T_return) = G*(T_rack - T_return) - cp*water*(T_return - T_supply);
end Simplified;
