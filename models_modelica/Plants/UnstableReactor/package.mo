within Plants;
package UnstableReactor "An exothermic stirred tank whose best point is unstable"
  annotation (Documentation(info="<html>
<p>At 350 K the heat of reaction grows faster with temperature than the cooling does. With fixed
inputs the reactor ignites or dies down, so only feedback at every sample can hold it there.</p>
<p>The constants are those of the stirred tank in Seborg, Edgar and Mellichamp, <em>Process Dynamics
and Control</em>.</p>
</html>"));
end UnstableReactor;
