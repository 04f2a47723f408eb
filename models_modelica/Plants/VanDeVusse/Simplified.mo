within Plants.VanDeVusse;
model Simplified "The controller's model: no side reaction, and other parameters"
  extends Plants.VanDeVusse.BaseClasses.SeriesReactions(
    k10=6.4e9, k20=4.84e10, E1=52.1, E2=70, dH1=-28.75, dH2=-34.5);
  extends Plants.VanDeVusse.BaseClasses.CooledTank(alpha=1.8);
  import Plants.Units;

  input Units.VolumeFlow Fr(start=8.51, nominal=10) "Coolant flow";
  input Units.Celsius T0(start=20, nominal=20) "Temperature of the feed";
  input Units.Celsius Tc0(start=20, nominal=20) "Temperature of the coolant at the inlet";
equation
  reactionTemperature = T;
  sideLoss = 0;
  feedFlow = q;
  coolantFlow = Fr;
  feedTemperature = T0;
  coolantTemperature = Tc0;
  heating = seriesHeat;
  annotation (Documentation(info="<html>
<p>Chemistry and tank in one model, without 2A &rarr; D, the flow loops and the heater's limit.</p>
</html>"));
end Simplified;
