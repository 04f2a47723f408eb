within Plants.Fermenter;
model Simplified "The controller's model: Monod growth, and product in proportion to it"
  extends Plants.Fermenter.BaseClasses.Chemostat;

  parameter HourlyRate mu_max = 0.32 "Growth rate with substrate in excess";
  parameter Density K_S = 1.6 "Saturation constant";
  parameter Real alpha(unit="g/g", min=0) = 3.3 "Product formed with a gram of cells";
equation
  mu = mu_max*S/(K_S + S);
  q_P = alpha*mu;
  annotation (Documentation(info="<html>
<p>It lacks both inhibitions of <a href=\"modelica://Plants.Fermenter.Culture\">Culture</a>, and the
production of cells that do not grow.</p>
</html>"));
end Simplified;
