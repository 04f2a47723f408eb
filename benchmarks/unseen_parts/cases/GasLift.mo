package GasLift "Four gas-lifted wells that share their lift gas"
  partial model Base
    input Real g1(unit="kg/s", start=1.5) "Lift gas of well 1";
    input Real g2(unit="kg/s", start=1.5) "Lift gas of well 2";
    input Real g3(unit="kg/s", start=1.5) "Lift gas of well 3";
    input Real g4(unit="kg/s", start=1.5) "Lift gas of well 4";
    output Real o1(unit="kg/s", nominal=30) = oil[1] "Oil of well 1";
    output Real o2(unit="kg/s", nominal=30) = oil[2] "Oil of well 2";
    output Real o3(unit="kg/s", nominal=30) = oil[3] "Oil of well 3";
    output Real o4(unit="kg/s", nominal=30) = oil[4] "Oil of well 4";
    output Real gas(unit="kg/s") = g1 + g2 + g3 + g4;
    Real g[4] = {g1, g2, g3, g4};
    Real oil[4];
  end Base;

  model Wells "Annulus, tubing, injection valve and choke"
    extends Base;
    parameter Real GOR[4] = {0.01, 0.02, 0.06, 0.005};
    parameter Real PI[4] = {0.7, 0.7, 0.5, 0.9} "kg/(s.bar)";
    parameter Real pr[4] = {115, 120, 110, 105} "Reservoir, bar";
    parameter Real A = 0.0115 "Tubing, m2";
    parameter Real Va = 24.83 "Annulus, m3";
    Real ma[4](each start=1800, each nominal=2000) "Gas in the annulus";
    Real mg[4](each start=300, each nominal=300) "Gas in the tubing";
    Real mo[4](each start=4500, each nominal=5000) "Oil in the tubing";
    Real pa[4], ph[4], pw[4], iv[4], pc[4], ro[4];
  initial equation
    for i in 1:4 loop
      der(ma[i]) = 0;
      der(mg[i]) = 0;
      der(mo[i]) = 0;
    end for;
  equation
    for i in 1:4 loop
      pa[i] = (301*8.314/0.02 + 9.81*1000)*ma[i]/Va;
      ph[i] = 305*8.314/0.02*mg[i]/(1500*A - mo[i]/800);
      pw[i] = ph[i] + 9.81*1000*(mo[i] + mg[i])/(1500*A);
      iv[i] = 1e-4*sqrt(0.02*pa[i]/(301*8.314)*max(pa[i] - pw[i], 1));
      pc[i] = 4e-3*sqrt(max(mo[i] + mg[i], 1)/(1500*A)*max(ph[i] - 20e5, 1));
      ro[i] = PI[i]*(pr[i] - (pw[i] + 800*9.81*500)/1e5);
      oil[i] = pc[i]*mo[i]/(mo[i] + mg[i]);
      der(ma[i]) = g[i] - iv[i];
      der(mg[i]) = iv[i] + GOR[i]*ro[i] - (pc[i] - oil[i]);
      der(mo[i]) = ro[i] - oil[i];
    end for;
  end Wells;

  model Simplified "A lag and one parabola for every well, through a well test"
    extends Base(oil(start=tested, each nominal=30));
    parameter Real tested[4] = {24, 27, 18, 22} "Oil at 1.5 kg/s of gas";
  equation
    for i in 1:4 loop
      500*der(oil[i]) = tested[i] + 2.5*(g[i] - 1.5) - 0.5*(g[i] - 1.5)^2 - oil[i];
    end for;
  end Simplified;
end GasLift;
