within Plants.Building;
model Simplified "The controller's model: no lag, no sun, and a constant efficiency"
  extends Plants.Building.BaseClasses.HeatedRooms(
    C_air=11000, C_mass=48000, G_out=0.24, G_mass=1.8);

  parameter Real COP(unit="1", min=1) = 3 "Heat for each unit of electric energy";
equation
  gain = heat;
  power = heat/COP;
end Simplified;
