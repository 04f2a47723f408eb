within Plants.Examples;
model SampledPID "A water tank under a sampled PID controller with anti-windup"
  extends Plants.Examples.BaseClasses.WaterTank;
  import Plants.Units;

  parameter Units.Duration Ts = 5 "Sample time";
  parameter Real K(unit="W/K") = 800 "Proportional gain";
  parameter Units.Duration Ti = 150 "Integral time";
  parameter Units.Duration Td = 5 "Derivative time";
  parameter Units.Duration Tt = 30 "Tracking time of the anti-windup";

  discrete Units.Celsius T_sampled "Temperature at the last sample";
  discrete Units.Power demand(start=0, fixed=true) "Power asked for, before the heater's limits";
  discrete Units.Power held(start=0, fixed=true) "Power applied until the next sample";
  discrete Units.Power integral(start=0, fixed=true) "Integral term for the next sample";
initial equation
  T_sampled = T;
equation
  when sample(0, Ts) then
    T_sampled = T;
    demand = K*(T_set - T) + pre(integral) - K*Td*(T - pre(T_sampled))/Ts;
    held = min(max(demand, 0), P_max);
    integral = pre(integral) + K*Ts/Ti*(T_set - T) + Ts/Tt*(held - demand);
  end when;
  P = held;
  annotation (Documentation(info="<html>
<p>The derivative acts on the measurement, so a step of the setpoint gives no kick. While the heater
saturates, back-calculation pulls the integral towards the value at which the demand meets the
limit; a very large Tt turns that off. Each sample is a time event.</p>
</html>"));
end SampledPID;
