within Plants.FlowReactor;
model Reactor "The plant: a side reaction consumes B, and the thermostats lag"
  extends Plants.FlowReactor.BaseClasses.TwoCells;
  import Plants.Functions.arrhenius;
  import Plants.Units;

  parameter Real k10(unit="L/(mol.min)", min=0) = 2.87e8 "Pre-exponential factor of reaction 1";
  parameter Real k20(unit="1/min", min=0) = 5.72e13 "Pre-exponential factor of reaction 2";
  parameter Real k30(unit="L/(mol.min)", min=0) = 1.22e9 "Pre-exponential factor of reaction 3";
  parameter Units.Kelvin E1 = 6000 "Activation temperature of reaction 1";
  parameter Units.Kelvin E2 = 12000 "Activation temperature of reaction 2";
  parameter Units.Kelvin E3 = 7000 "Activation temperature of reaction 3";
  parameter Units.Duration tau = 5 "Time constant of the thermostats";

  Units.ReactionRate r1[2] "Rate of A + B -> P";
  Units.ReactionRate r2[2] "Rate of P -> W";
  Units.ReactionRate r3[2] "Rate of 2B -> D";
initial equation
  T = {T1, T2};
equation
  tau*der(T) = {T1, T2} - T;
  for i in 1:2 loop
    r1[i] = arrhenius(k10, E1, T[i])*A[i]*B[i];
    r2[i] = arrhenius(k20, E2, T[i])*P[i];
    r3[i] = arrhenius(k30, E3, T[i])*B[i]^2;
  end for;
  R_A = -r1;
  R_B = -r1 - 2*r3;
  R_P = r1 - r2;
  annotation (Documentation(info="<html>
<p>A + B &rarr; P, P &rarr; W and 2B &rarr; D, each elementary. Each cell's temperature follows its
setpoint with a first-order lag.</p>
</html>"));
end Reactor;
