within Plants;
package Building "A house with a heat pump, whose walls and floors store heat"
  annotation (Documentation(info="<html>
<p>Heat that is bought at night stays in the structure, and spares the heat pump at the peak price.
The simplified model lacks the radiators' lag and the sun, has a fifth less loss and a third less
mass, and takes the heat pump's efficiency to be constant.</p>
</html>"));
end Building;
