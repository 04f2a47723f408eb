package Stores "Plants with a store, each with a model that is wrong"
  model Battery "Beside a load. Its losses have a kink at rest, and grow with the power"
    input Real P(unit="kW", start=0) "Charging power";
    input Real load(unit="kW", start=20);
    output Real E(unit="kW.h", start=50, fixed=true, nominal=100) "Stored energy";
    output Real grid(unit="kW", nominal=30);
  equation
    3600*der(E) = 0.93*max(P, 0) + min(P, 0)/0.93 - 0.002*P^2 - 0.1;
    grid = load + P;
  end Battery;

  model IdealBattery "No losses at all"
    input Real P(unit="kW", start=0);
    input Real load(unit="kW", start=20);
    output Real E(unit="kW.h", start=50, fixed=true, nominal=100);
    output Real grid(unit="kW", nominal=30);
  equation
    3600*der(E) = P;
    grid = load + P;
  end IdealBattery;

  model KinkedBattery "Efficiencies, but too good ones"
    input Real P(unit="kW", start=0);
    input Real load(unit="kW", start=20);
    output Real E(unit="kW.h", start=50, fixed=true, nominal=100);
    output Real grid(unit="kW", nominal=30);
  equation
    3600*der(E) = 0.96*max(P, 0) + min(P, 0)/0.96;
    grid = load + P;
  end KinkedBattery;

  model Tower "A pump lifts water into a tower, against its level and the pipe's friction"
    input Real speed(unit="1", start=0.8);
    input Real load(start=20) "Demand, in 5 m3/h";
    output Real level(unit="m", start=3, fixed=true, nominal=5);
    output Real power(unit="kW", nominal=30);
    Real flow_in(unit="m3/h", nominal=100);
  equation
    flow_in = 260*sqrt(max(speed^2 - 0.25 - 0.015*level, 1e-4));
    3600*300*der(level) = flow_in - 5*load;
    power = 3 + 45*speed^3;
  end Tower;

  model SimpleTower "A linear pump, a wider tower and less demand"
    input Real speed(unit="1", start=0.8);
    input Real load(start=20);
    output Real level(unit="m", start=3, fixed=true, nominal=5);
    output Real power(unit="kW", nominal=30);
  equation
    3600*400*der(level) = 400*(speed - 0.45) - 4*load;
    power = 40*speed^2;
  end SimpleTower;

  model ColdStore "Goods that hold cold, a compressor, and a fan that carries it to them"
    input Real duty(unit="kW", start=45) "Cooling";
    input Real fan(unit="1", start=0.6);
    input Real T_out(unit="degC", start=18);
    output Real T_air(unit="degC", start=-21, fixed=true, nominal=20);
    output Real power(unit="kW", start=25, fixed=true, nominal=25);
    Real T_goods(unit="degC", start=-21, fixed=true, nominal=20);
    Real T_wall(unit="degC", start=-2, fixed=true, nominal=20);
    Real exchange(unit="kW", nominal=30);
  equation
    exchange = (8 + 22*fan^0.8)*(T_goods - T_air);
    4e4*der(T_air) = exchange + 2.2*(T_wall - T_air) + 5*fan^3 + 4 - duty;
    6e5*der(T_goods) = -exchange;
    5e4*der(T_wall) = 2.2*(T_out - T_wall) - 2.2*(T_wall - T_air);
    300*der(power) = duty*(T_out - T_air + 14 + 0.08*duty)/(0.5*(T_air + 265)) + 5*fan^3 - power;
  end ColdStore;

  model SimpleColdStore "No wall, a quarter less goods, a linear fan and a constant efficiency"
    input Real duty(unit="kW", start=45);
    input Real fan(unit="1", start=0.6);
    input Real T_out(unit="degC", start=18);
    output Real T_air(unit="degC", start=-21, fixed=true, nominal=20);
    output Real power(unit="kW", nominal=25);
    Real T_goods(unit="degC", start=-21, fixed=true, nominal=20);
  equation
    5e4*der(T_air) = (10 + 25*fan)*(T_goods - T_air) + 0.95*(T_out - T_air) - duty;
    4.5e5*der(T_goods) = -(10 + 25*fan)*(T_goods - T_air);
    power = duty/2.6 + 3*fan^2;
  end SimpleColdStore;
end Stores;
