package ProductTank "A unit that fills a tank against a steady demand of 10 t/h"
  partial model Base
    input Real make(unit="t/h", start=10, nominal=10) "Production";
    output Real stock(unit="t", start=60, fixed=true, nominal=60);
    output Real power(unit="MW", start=10, nominal=10);
  initial equation
    der(power) = 0;
  equation
    3600*der(stock) = make - 10 - 0.005*stock "A little is lost, so that the tank comes to rest";
  end Base;

  model Plant
    extends Base;
  equation
    900*der(power) = 0.8*make + 0.02*make^2 - power;
  end Plant;

  model Simplified "Power in proportion to production"
    extends Base;
  equation
    900*der(power) = make - power;
  end Simplified;
end ProductTank;
