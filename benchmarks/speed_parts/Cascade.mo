model Cascade "Stirred tanks in series with A + B -> P -> W; five states a tank"
  parameter Integer n = 1 "Number of tanks";
  parameter Integer m = 0 "Number of tanks after the first that get a side feed of B";
  parameter Real k30 = 0 "Rate constant of 2 A -> W, which only the plant has";
  parameter Real V = 1000/n "Volume of one tank, L";
  input Real q(start = 2) "Flow, L/s";
  input Real A0(start = 2) "A in the feed, mol/L";
  input Real B0(start = 2) "B in the feed, mol/L";
  input Real T0(start = 50) "Feed temperature, degC";
  input Real Tj(start = 60) "Jacket temperature, degC";
  input Real side[m](each start = 0.1) "Side feeds of B, mol/s";
  Real A[n](each start = 1, each fixed = true, each min = 0);
  Real B[n](each start = 1, each fixed = true, each min = 0);
  Real P[n](each start = 0.8, each fixed = true, each min = 0);
  Real W[n](each start = 0.1, each fixed = true, each min = 0);
  Real T[n](each start = 57, each fixed = true);
  output Real c_A = A[n];
  output Real c_B = B[n];
  output Real c_P = P[n];
  output Real c_W = W[n];
  output Real T_out = T[n];
protected
  Real r1[n];
  Real r2[n];
  Real r3[n];
equation
  for i in 1:n loop
    r1[i] = 3e-3*exp(-5000*(1/(T[i] + 273.15) - 1/333.15))*A[i]*B[i];
    r2[i] = 3e-4*exp(-9000*(1/(T[i] + 273.15) - 1/333.15))*P[i];
    r3[i] = k30*A[i]^2;
  end for;
  der(A[1]) = q/V*(A0 - A[1]) - r1[1] - 2*r3[1];
  der(B[1]) = q/V*(B0 - B[1]) - r1[1];
  der(P[1]) = -q/V*P[1] + r1[1] - r2[1];
  der(W[1]) = -q/V*W[1] + r2[1] + r3[1];
  der(T[1]) = q/V*(T0 - T[1]) + 0.005*(Tj - T[1]) + 8*r1[1];
  for i in 2:n loop
    der(A[i]) = q/V*(A[i - 1] - A[i]) - r1[i] - 2*r3[i];
    der(B[i]) = q/V*(B[i - 1] - B[i]) - r1[i] + (if i <= m + 1 then side[i - 1]/V else 0);
    der(P[i]) = q/V*(P[i - 1] - P[i]) + r1[i] - r2[i];
    der(W[i]) = q/V*(W[i - 1] - W[i]) + r2[i] + r3[i];
    der(T[i]) = q/V*(T[i - 1] - T[i]) + 0.005*(Tj - T[i]) + 8*r1[i];
  end for;
end Cascade;
