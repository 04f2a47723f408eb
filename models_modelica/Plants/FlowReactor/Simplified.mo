within Plants.FlowReactor;
model Simplified "The controller's model: no side reaction of B, and ideal thermostats"
  extends Plants.FlowReactor.BaseClasses.TwoCells;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Real k10(unit="L/(mol.min)", min=0) = 5.8e7 "Pre-exponential factor of reaction 1";
  parameter Real k20(unit="1/min", min=0) = 2.03e7 "Pre-exponential factor of reaction 2";
  parameter Units.Kelvin E1 = 5500 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 7000 "Activation temperature of reaction 2";

  Units.ReactionRate r1[2] "Rate of A + B -> P";
  Units.ReactionRate r2[2] "Rate of P -> W";
equation
  T = {T1, T2};
  for i in 1:2 loop
    r1[i] = arrhenius(k10, E1, T[i])*A[i]*B[i];
    r2[i] = arrhenius(k20, E2, T[i])*P[i];
  end for;
  R_A = -r1;
  R_B = -r1;
  R_P = r1 - r2;
  annotation (Documentation(info="<html>
<p>It lacks the third reaction of <a href=\"modelica://Plants.FlowReactor.Reactor\">Reactor</a> and
the lag of its thermostats, and its rate constants are wrong.</p>
</html>"));
end Simplified;
