within Plants;
package Evaporator "A forced-circulation evaporator: four inputs, two active limits, a thin margin"
  annotation (Documentation(info="<html>
<p>Steam boils solvent off a circulating liquor, and cooling water condenses the vapour. The profit
is a tenth of the revenue, so liquor that the separator stores or releases can swamp it.</p>
<p>The plant and its symbols are those of Newell and Lee, <em>Applied Process Control: A Case
Study</em> (1989).</p>
</html>"));
end Evaporator;
