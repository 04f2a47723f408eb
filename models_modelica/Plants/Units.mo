within Plants;
package Units "Engineering units"
  type Celsius = Real(unit="degC", min=-273.15, nominal=50);
  type Concentration = Real(unit="mol/L", min=0, nominal=1);
  type Duration = Real(unit="s", min=0);
  type Fraction = Real(unit="1", min=0, max=1);
  type Kelvin = Real(unit="K", min=0);
  type Mass = Real(unit="kg", min=0);
  type MassFlow = Real(unit="kg/s", min=0);
  type MassFraction = Real(unit="kg/kg", min=0, max=1, nominal=0.1);
  type MolarEnergy = Real(unit="kJ/mol");
  type Power = Real(unit="W", nominal=1000);
  type Pressure = Real(unit="kPa", min=0);
  type HeatFlow = Real(unit="kJ/min", nominal=100);
  type ReactionRate = Real(unit="mol/(L.min)");
  type SpecificRate = Real(unit="1/s");
  type Volume = Real(unit="L", min=0);
  type VolumeFlow = Real(unit="L/min", min=0);

  constant Real secondsPerMinute(unit="s/min") = 60 "Seconds in a minute";
  constant Real wattsPerKiloJoulePerMinute(unit="W.min/kJ") = 1000/60 "Watts in one kJ/min";
end Units;
