within Plants.VanDeVusse;
model Thermal "The rig's heat balances, driven by logged flows and inlet temperatures"
  extends Plants.VanDeVusse.BaseClasses.HeatedTank;
  import Plants.Units;

  input Units.VolumeFlow q(start=0.75) "Feed flow";
  input Units.VolumeFlow Fr(start=8.51, nominal=10) "Coolant flow";
  input Units.Celsius T0(start=20) "Temperature of the feed";
  input Units.Celsius Tc0(start=20) "Temperature of the coolant at the inlet";
equation
  feedFlow = q;
  coolantFlow = Fr;
  feedTemperature = T0;
  coolantTemperature = Tc0;
  annotation (Documentation(info="<html>
<p>For calibration against a log. Its parameters have the names of those in
<a href=\"modelica://Plants.VanDeVusse.Rig\">Rig</a>, so fitted values carry over.</p>
</html>"));
end Thermal;
