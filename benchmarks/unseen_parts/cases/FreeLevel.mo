package FreeLevel "Plants.Evaporator without its level loop: the product flow is an input"
  partial model Base
    input Real F1(unit="kg/min", start=9, nominal=10) "Feed";
    input Real F3(unit="kg/min", start=25, nominal=25) "Circulation";
    input Real P100(unit="kPa", start=380, nominal=400) "Steam pressure";
    input Real F200(unit="kg/min", start=250, nominal=200) "Cooling water";
    input Real F2(unit="kg/min", start=1.2) "Product";
    output Real L2(unit="m", start=1) "Separator level";
    output Real X2(start=36, nominal=35) "Product concentration, %";
    output Real P2(unit="kPa", start=48, nominal=50) "Operating pressure";
    output Real F100(unit="kg/min", start=9, nominal=10) "Steam";
    Real T2 = 0.5616*P2 + 0.3126*X2 + 48.43;
    Real T3 = 0.507*P2 + 55;
    Real T100 = 0.1538*P100 + 90;
    Real Q100 "Duty of the heater";
    Real F4 "Vapour boiled off";
    Real F5 "Vapour condensed";
  initial equation
    L2 = 1;
    der(X2) = 0;
    der(P2) = 0;
  equation
    1200*der(L2) = F1 - F4 - F2;
    1200*der(X2) = 5*F1 - F2*X2;
    240*der(P2) = F4 - F5;
    F100 = Q100/36.6;
  end Base;

  model Plant
    extends Base;
  equation
    Q100 = 0.16*(F1 + F3)*(T100 - T2);
    F4 = (Q100 - 0.07*F1*(T2 - 40))/38.5;
    F5 = 0.9576*F200*(T3 - 25)/(0.14*F200 + 6.84)/38.5;
  end Plant;

  model Simplified "Power laws for heat transfer, and no sensible heat of the feed"
    extends Base;
  equation
    Q100 = 5.2*((F1 + F3)/34)^0.7*(T100 - T2);
    F4 = Q100/40;
    F5 = 5.6*(F200/200)^0.4*(T3 - 25)/38.5;
  end Simplified;
end FreeLevel;
