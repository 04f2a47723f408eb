package WilliamsOtto "The Williams-Otto reactor with four faults that its controller is not told of"
  partial model Base
    input Real F_A(unit="L/min", start=112.35) "Feed of A";
    input Real F_B(unit="L/min", start=250) "Commanded feed of B";
    input Real T(unit="degC", start=80) "Commanded temperature";
    output Real c_A(unit="mol/L", start=1.3);
    output Real c_P(unit="mol/L", start=1.1);
    output Real c_E(unit="mol/L", start=1.4);
    output Real c_G(unit="mol/L", start=0.3);
    output Real flow_B(unit="L/min") = F_B "True feed of B";
    output Real activity = 1 "Of the catalyst";
    output Real feed(unit="mol/L") = 10 "A in its feed";
    Real temperature(unit="degC") = T "True temperature";
    Real c_B(unit="mol/L", start=3.7);
    Real c_C(unit="mol/L", start=0.13);
    Real F(unit="L/min") = F_A + flow_B;
    Real r1 = activity*9.9594e6*exp(-6666.7/(temperature + 273.15))*c_A*c_B;
    Real r2 = activity*8.66124e9*exp(-8333.3/(temperature + 273.15))*c_B*c_C;
    Real r3 = 1.6047e13*exp(-11111/(temperature + 273.15))*c_C*c_P;
  initial equation
    der(c_A) = 0;
    der(c_B) = 0;
    der(c_C) = 0;
    der(c_P) = 0;
    der(c_E) = 0;
    der(c_G) = 0;
  equation
    60*der(c_A) = (F_A*feed - F*c_A)/2105 - r1;
    60*der(c_B) = (flow_B*10 - F*c_B)/2105 - r1 - r2;
    60*der(c_C) = -F*c_C/2105 + r1 - r2 - r3;
    60*der(c_P) = -F*c_P/2105 + r2 - r3;
    60*der(c_E) = -F*c_E/2105 + r2;
    60*der(c_G) = -F*c_G/2105 + r3;
  end Base;

  model Decaying "The catalyst decays"
    extends Base(activity=exp(-time/35000));
  end Decaying;

  model Wandering "The feed's strength wanders"
    extends Base(feed=10 + 0.5*sin(time/1337) + 0.3*sin(time/506));
  end Wandering;

  model Sticking "Both actuators have a dead band"
    extends Base(flow_B=valve, temperature=heat);
    Real valve(unit="L/min", start=250, nominal=250);
    Real heat(unit="degC", start=80, nominal=80);
  initial equation
    valve = F_B;
    heat = T;
  equation
    5*der(valve) = max(F_B - 7.2 - valve, 0) + min(F_B + 7.2 - valve, 0);
    5*der(heat) = max(T - 1 - heat, 0) + min(T + 1 - heat, 0);
  end Sticking;

  model Freezing "The analyser of P freezes"
    extends Base;
    discrete Real frozen(start=1, fixed=true);
    output Real reading(unit="mol/L") = if time < 6010 then c_P else frozen;
  equation
    when time >= 6005 then
      frozen = c_P;
    end when;
  end Freezing;
end WilliamsOtto;
