within Plants;
package CooledRack "A water-cooled rack of rectifiers, drawn from the Modelica Standard Library"
  annotation (Documentation(info="<html>
<p>Each kilowatt of load earns money and heats the rack. A pump drives water through a cold plate,
at a cost that grows with the cube of the flow. The rack must stay below 70 &deg;C.</p>
<p>The plant needs the Modelica Standard Library 4, which is not bundled.</p>
</html>"));
end CooledRack;
