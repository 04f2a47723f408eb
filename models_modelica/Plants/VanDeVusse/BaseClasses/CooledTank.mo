within Plants.VanDeVusse.BaseClasses;
partial model CooledTank "Energy balances of a stirred tank of water and its cooling coil"
  import Plants.Units;

  parameter Units.Volume V_thermal = 11.5 "Volume of water with the tank's heat capacity";
  parameter Units.Volume Vc = 1 "Volume of the coil";
  parameter Real rho_cp(unit="kJ/(L.K)", min=0) = 4.184 "Volumetric heat capacity of water";
  parameter Real alpha(unit="kJ/(min.K)", min=0) = 1.59324 "Conductance of the coil at 1 L/min";

  output Units.Celsius T(start=25, fixed=true, nominal=30) "Tank temperature";
  output Units.Celsius Tc(start=22, fixed=true, nominal=25) "Coil temperature";

  Units.VolumeFlow feedFlow "Flow through the tank";
  Units.VolumeFlow coolantFlow(nominal=10) "Flow through the coil";
  Units.Celsius feedTemperature "Temperature of the feed";
  Units.Celsius coolantTemperature "Temperature of the coolant at the inlet";
  Units.HeatFlow heating "Heat released in the tank";
  // A flow meter at rest can read just below zero, where the power law has no value.
  Units.HeatFlow Q = alpha*max(coolantFlow, 1e-9)^0.8*(T - Tc) "Heat from the tank to the coil";
equation
  Units.secondsPerMinute*rho_cp*V_thermal*der(T) =
    rho_cp*feedFlow*(feedTemperature - T) - Q + heating;
  Units.secondsPerMinute*rho_cp*Vc*der(Tc) = rho_cp*coolantFlow*(coolantTemperature - Tc) + Q;
  annotation (Documentation(info="<html>
<p>Tank and coil are each well mixed. The conductance between them grows with the coolant flow to
the power 0.8. A model that extends this one gives the two flows, the two inlet temperatures and the
heating.</p>
</html>"));
end CooledTank;
