within Plants.VanDeVusse;
model Coupled "Rig and chemistry as one model, free of coupling error"
  import Plants.Units;

  input Units.VolumeFlow q_set(start=0.75) "Setpoint of the feed flow";
  input Units.VolumeFlow Fr_set(start=8.51, nominal=10) "Setpoint of the coolant flow";

  output Units.Concentration c_A = chemistry.c_A "Concentration of A";
  output Units.Concentration c_B = chemistry.c_B "Concentration of product B";
  output Units.Celsius T = rig.T "Tank temperature";
  output Units.Celsius Tc = rig.Tc "Coil temperature";
  output Units.Power P = chemistry.P "Heat of reaction";

  Plants.VanDeVusse.Rig rig(q_set=q_set, Fr_set=Fr_set, P=chemistry.P) "Tank, coil and heater";
  Plants.VanDeVusse.Chemistry chemistry(q=rig.q, T=rig.T) "Reactions";
  annotation (Documentation(info="<html>
<p>The reference for the co-simulation of the two halves.</p>
</html>"));
end Coupled;
