within Plants;
package Column "A binary distillation column: two inputs, and limits on both purities"
  annotation (Documentation(info="<html>
<p>The plant is Skogestad and Morari's column A, without its liquid flow dynamics. The products are
so pure that a small error in the split multiplies an impurity. The simplified model has a quarter
of the stages.</p>
</html>"));
end Column;
