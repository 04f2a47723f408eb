within Plants.Fermenter;
model Culture "The plant: growth is inhibited by substrate and by product"
  extends Plants.Fermenter.BaseClasses.Chemostat;

  parameter HourlyRate mu_max = 0.48 "Growth rate without limitation or inhibition";
  parameter Density K_S = 1.2 "Saturation constant";
  parameter Density K_I = 22 "Substrate inhibition constant";
  parameter Density P_max = 50 "Product concentration that stops growth";
  parameter Real alpha(unit="g/g", min=0) = 2.2 "Product formed with a gram of cells";
  parameter HourlyRate beta = 0.2 "Production that does not depend on growth";
equation
  mu = mu_max*(1 - P/P_max)*S/(K_S + S + S^2/K_I);
  q_P = alpha*mu + beta;
  annotation (Documentation(info="<html>
<p>Haldane growth with linear product inhibition, and Luedeking-Piret production.</p>
</html>"));
end Culture;
