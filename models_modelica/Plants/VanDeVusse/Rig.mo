within Plants.VanDeVusse;
model Rig "The physical half of the plant: tank, coil, heater and two flow loops"
  extends Plants.VanDeVusse.BaseClasses.HeatedTank;
  import Plants.Units;

  parameter Units.Duration tau_q = 3 "Lag of the feed's flow loop";
  parameter Units.Duration tau_Fr = 3 "Lag of the coolant's flow loop";
  parameter Units.Celsius T_feed = 20 "Temperature of the feed";
  parameter Units.Celsius T_coolant = 20 "Temperature of the coolant at the inlet";

  input Units.VolumeFlow q_set(start=0.75) "Setpoint of the feed flow";
  input Units.VolumeFlow Fr_set(start=8.51, nominal=10) "Setpoint of the coolant flow";

  output Units.VolumeFlow q(start=0.75) "Feed flow";
  output Units.VolumeFlow Fr(start=8.51, nominal=10) "Coolant flow";
  output Units.Celsius T0 = T_feed "Temperature of the feed";
  output Units.Celsius Tc0 = T_coolant "Temperature of the coolant at the inlet";
initial equation
  q = q_set;
  Fr = Fr_set;
equation
  tau_q*der(q) = q_set - q;
  tau_Fr*der(Fr) = Fr_set - Fr;
  feedFlow = q;
  coolantFlow = Fr;
  feedTemperature = T0;
  coolantTemperature = Tc0;
  annotation (Documentation(info="<html>
<p>Each flow follows its setpoint with a first-order lag, which stands for its own control loop. The
inputs and outputs are those of the real rig, so a hardware FMU can take this model's place.</p>
</html>"));
end Rig;
