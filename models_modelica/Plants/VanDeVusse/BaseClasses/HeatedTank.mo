within Plants.VanDeVusse.BaseClasses;
partial model HeatedTank "The cooled tank with an electric heater"
  extends Plants.VanDeVusse.BaseClasses.CooledTank;
  import Plants.Units;

  parameter Units.Power P_max = 7000 "Power at which the heater saturates";
  parameter Units.Fraction heater_share = 1 "Share of the heater's power that reaches the water";

  input Units.Power P(start=0) "Heater setpoint";
equation
  heating = heater_share*min(max(P, 0), P_max)/Units.wattsPerKiloJoulePerMinute;
end HeatedTank;
