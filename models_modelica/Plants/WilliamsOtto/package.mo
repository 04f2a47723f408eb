within Plants;
package WilliamsOtto "The Williams-Otto reactor, in molar and in mass-fraction form"
  annotation (Documentation(info="<html>
<p>A stirred tank turns A and B into the products P and E and the waste G, by way of an
intermediate C. The simplified models do not know of C, so no choice of their parameters makes them
match the plant.</p>
<p>The molar form follows Oliveira-Silva et al. (2023) and Vaccari et al. (2020); the mass-fraction
form follows Rodriguez-Blanco, Sarabia and de Prada.</p>
</html>"));
end WilliamsOtto;
