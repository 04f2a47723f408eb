within Plants.Examples;
model Thermostat "A water tank whose heater is switched by a thermostat"
  extends Plants.Examples.BaseClasses.WaterTank;
  import Plants.Units;

  parameter Units.Kelvin band = 2 "Width of the hysteresis, centred on the setpoint";

  output Boolean heating(start=false, fixed=true) "True while the heater is on";
  output Integer starts(start=0, fixed=true) "Number of times that the heater was switched on";
equation
  heating = T < T_set - band/2 or pre(heating) and T < T_set + band/2;
  P = if heating then P_max else 0;
  when heating then
    starts = pre(starts) + 1;
  end when;
  annotation (Documentation(info="<html>
<p>The heater comes on below T_set &minus; band/2 and goes off above T_set + band/2. Each switch is a
state event, which the FMU locates inside a communication step.</p>
</html>"));
end Thermostat;
