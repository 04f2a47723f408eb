within Plants.Functions;
function arrhenius "Rate constant at a temperature"
  input Real k0 "Pre-exponential factor";
  input Plants.Units.Kelvin E "Activation energy over the gas constant";
  input Plants.Units.Celsius T "Temperature";
  output Real k "Rate constant, in the unit of k0";
algorithm
  k := k0*exp(-E/(T + 273.15));
end arrhenius;
