within Plants;
package VanDeVusse "A hybrid plant: a real tank of water, and simulated chemistry"
  annotation (Documentation(info="<html>
<p>The tank has a cooling coil and an electric heater. <code>Chemistry</code> is simulated from the
tank's measured flow and temperature, and its heat of reaction is the heater's setpoint. A study
couples <code>Chemistry</code> to <code>Rig</code>; going live replaces <code>Rig</code> alone.</p>
<p>The plant is that of Oliveira-Silva et al. (2023), with the parameter values of the authors'
public code. The flow lags, the heater's limit and the inlet temperatures are this package's
choices.</p>
</html>"));
end VanDeVusse;
