package Kit "A library, kept apart from its user"
  partial model Law
    Real r;
  end Law;
  model Slow
    extends Law;
    parameter Real k = 1;
  equation
    r = k;
  end Slow;
  model Fast
    extends Law;
    parameter Real k = 10;
  equation
    r = 2*k;
  end Fast;
  model Tank
    replaceable Slow law constrainedby Law;
    Real x(start = 0, fixed = true);
  equation
    der(x) = law.r;
  end Tank;
  model Plant
    Tank tank;
  end Plant;
  model Site
    Plant plant(tank(redeclare Fast law));
  end Site;
end Kit;
