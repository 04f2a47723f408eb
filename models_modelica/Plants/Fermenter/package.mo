within Plants;
package Fermenter "A continuous fermenter: one input, and a time constant of hours"
  annotation (Documentation(info="<html>
<p>Cells grow on a substrate and make a product. In the plant both the substrate and the product
inhibit growth. The simplified model knows of neither, so it advises a dilution rate close to
wash-out.</p>
</html>"));
end Fermenter;
