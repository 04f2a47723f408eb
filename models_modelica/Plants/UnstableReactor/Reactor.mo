within Plants.UnstableReactor;
model Reactor "The plant: a first-order reaction"
  extends Plants.UnstableReactor.BaseClasses.JacketedTank;

  parameter Real k0(unit="1/min") = 7.2e10 "Pre-exponential factor";
  parameter Plants.Units.Kelvin E = 8750 "Activation energy over the gas constant";
equation
  r = k0*exp(-E/T)*cA;
end Reactor;
