within Plants;
package ProductTank "A unit that fills a tank against a steady demand, on power whose price changes"
  annotation (Documentation(info="<html>
<p>The tank lets the unit run hard while power is cheap, and rest while it is dear. In the plant
each further tonne takes more power than the last. The simplified model takes them all alike.</p>
</html>"));
end ProductTank;
