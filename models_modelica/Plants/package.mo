package Plants "Process plants, and the simplified models that their controllers use"
  annotation (Documentation(info="<html>
<p>Each sub-package holds a plant and a controller's model of it that is wrong on purpose.</p>
<p>Time is in seconds. Variables keep the engineering units of the literature, and rates are per
minute where their unit says so. The package needs no other library.</p>
</html>"));
end Plants;
