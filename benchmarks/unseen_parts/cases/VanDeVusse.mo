package VanDeVusse "A van de Vusse reactor with late readings, and two wrong models of it"
  partial model Base
    input Real D(unit="1/h", start=14, nominal=15) "Space velocity";
    input Real Tj(unit="degC", start=110, nominal=110) "Jacket";
    output Real cB(unit="mol/L", start=1.1);
    output Real T(unit="degC", start=112, nominal=110);
    Real cA(unit="mol/L", start=2.2);
  end Base;

  model Reactor
    extends Base;
    Real k1 = 1.287e12*exp(-9758.3/(T + 273.15));
    Real k3 = 9.043e9*exp(-8560/(T + 273.15));
  initial equation
    der(cA) = 0;
    der(cB) = 0;
    der(T) = 0;
  equation
    3600*der(cA) = D*(5.1 - cA) - k1*cA - k3*cA^2;
    3600*der(cB) = -D*cB + k1*(cA - cB);
    3600*der(T) = D*(104.9 - T) + 30.8*(Tj - T) - (4.2*k1*cA - 11*k1*cB - 41.85*k3*cA^2)/2.812;
  end Reactor;

  model Analysed "cB is read by a sampled analyser"
    extends Reactor;
    discrete Real inside(start=1.1) "The sample under analysis";
    discrete output Real cB_lab(unit="mol/L", start=1.1) "The last result";
  initial equation
    inside = cB;
    cB_lab = cB;
  equation
    when sample(145, 150) then
      inside = cB;
      cB_lab = pre(inside);
    end when;
  end Analysed;

  model Piped "cB is read at the end of a pipe of 30 lags"
    extends Reactor;
    parameter Real theta(unit="s") = 120 "Transport delay";
    Real pipe[30](each start=1.1);
    output Real cB_late(unit="mol/L") = pipe[30];
  initial equation
    for i in 1:30 loop
      pipe[i] = cB;
    end for;
  equation
    theta/30*der(pipe[1]) = cB - pipe[1];
    for i in 2:30 loop
      theta/30*der(pipe[i]) = pipe[i - 1] - pipe[i];
    end for;
  end Piped;

  model Simplified "No side reaction 2A -> D, and no heat of reaction"
    extends Base;
    Real k1 = 15*exp(-9000*(1/(T + 273.15) - 1/385));
  equation
    3600*der(cA) = D*(5.1 - cA) - k1*cA;
    3600*der(cB) = -D*cB + k1*(cA - 0.8*cB);
    3600*der(T) = D*(104.9 - T) + 30.8*(Tj - T);
  end Simplified;

  model Static "The steady state of Simplified"
    extends Base;
    Real k1 = 15*exp(-9000*(1/(T + 273.15) - 1/385));
  equation
    0 = D*(5.1 - cA) - k1*cA;
    0 = -D*cB + k1*(cA - 0.8*cB);
    0 = D*(104.9 - T) + 30.8*(Tj - T);
  end Static;
end VanDeVusse;
