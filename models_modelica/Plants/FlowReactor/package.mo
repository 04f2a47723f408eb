within Plants;
package FlowReactor "A two-stage flow reactor: four inputs, and a time constant of seconds"
  annotation (Documentation(info="<html>
<p>A stream of A passes two small stirred cells, each with its own dose of reagent B and its own
thermostat. In the plant B is also lost by reacting with itself, so it pays to spread the dose over
both cells. The simplified model lacks that reaction, and puts all of B into the first.</p>
</html>"));
end FlowReactor;
