within Plants.FlowReactor.BaseClasses;
partial model TwoCells "Molar balances of A, B and P in two stirred cells in series"
  import Plants.Units;

  parameter Units.Volume V = 0.25 "Volume of each cell";
  parameter Units.Concentration c_A_feed = 2 "Concentration of A in its feed";
  parameter Units.Concentration c_B_feed = 4 "Concentration of B in its feed";

  input Units.VolumeFlow q_A(start=0.6) "Feed of A to the first cell";
  input Units.VolumeFlow q_B1(start=0.2) "Dose of B to the first cell";
  input Units.VolumeFlow q_B2(start=0.2) "Dose of B to the second cell";
  input Units.Celsius T1(start=60) "Setpoint of the first thermostat";
  input Units.Celsius T2(start=60) "Setpoint of the second thermostat";

  output Units.Concentration c_A = A[2] "Concentration of reactant A at the outlet";
  output Units.Concentration c_B = B[2] "Concentration of reagent B at the outlet";
  output Units.Concentration c_P = P[2] "Concentration of product P at the outlet";

  Units.Concentration A[2](each start=0.7) "Concentration of A in each cell";
  Units.Concentration B[2](each start=0.4) "Concentration of B in each cell";
  Units.Concentration P[2](each start=0.6) "Concentration of P in each cell";
  Units.Celsius T[2](each start=60) "Temperature of each cell";
  Units.VolumeFlow q[2] = {q_A + q_B1, q_A + q_B1 + q_B2} "Outflow of each cell";
  Units.ReactionRate R_A[2] "Net production of A";
  Units.ReactionRate R_B[2] "Net production of B";
  Units.ReactionRate R_P[2] "Net production of P";
initial equation
  for i in 1:2 loop
    der(A[i]) = 0;
    der(B[i]) = 0;
    der(P[i]) = 0;
  end for;
equation
  Units.secondsPerMinute*der(A[1]) = (q_A*c_A_feed - q[1]*A[1])/V + R_A[1];
  Units.secondsPerMinute*der(B[1]) = (q_B1*c_B_feed - q[1]*B[1])/V + R_B[1];
  Units.secondsPerMinute*der(P[1]) = -q[1]*P[1]/V + R_P[1];
  Units.secondsPerMinute*der(A[2]) = (q[1]*A[1] - q[2]*A[2])/V + R_A[2];
  Units.secondsPerMinute*der(B[2]) = (q[1]*B[1] + q_B2*c_B_feed - q[2]*B[2])/V + R_B[2];
  Units.secondsPerMinute*der(P[2]) = (q[1]*P[1] - q[2]*P[2])/V + R_P[2];
  annotation (Documentation(info="<html>
<p>Each balance is inflow &minus; outflow + production. A model that extends this one gives the
production rates and the temperatures.</p>
<p>The cells start at the steady state of their start inputs.</p>
</html>"));
end TwoCells;
