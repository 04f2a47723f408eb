within Plants.Column;
model Simplified "The controller's model: few stages, with a volatility to match"
  extends Plants.Column.BaseClasses.BinaryStages(n=11, nf=6, alpha=2.7, M=1.9);
  annotation (Documentation(info="<html>
<p>It holds about as much liquid as <a href=\"modelica://Plants.Column.ColumnA\">ColumnA</a> and
separates about as well, but its purities respond differently to both flows.</p>
</html>"));
end Simplified;
