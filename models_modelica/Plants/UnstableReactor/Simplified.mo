within Plants.UnstableReactor;
model Simplified "The controller's model: another order and another activation energy"
  extends Plants.UnstableReactor.BaseClasses.JacketedTank;

  parameter Plants.Units.ReactionRate r_ref = 1.1 "Rate at T_ref and the feed's concentration";
  parameter Temperature T_ref = 350 "Reference temperature";
  parameter Plants.Units.Kelvin E = 8000 "Activation energy over the gas constant";
equation
  r = r_ref*exp(-E*(1/T - 1/T_ref))*(cA/cA_feed)^1.3;
  annotation (Documentation(info="<html>
<p>Its rate rises less steeply with temperature than that of
<a href=\"modelica://Plants.UnstableReactor.Reactor\">Reactor</a>, so it underrates the
instability.</p>
</html>"));
end Simplified;
