within Plants.CooledRack;
model Circuit "The plant: a pump, a cold plate and the rack, with a delayed outlet thermometer"
  import Modelica.Blocks;
  import Modelica.Thermal.{FluidHeatFlow, HeatTransfer};

  input Real load(unit="kW", start=10) "Heat that the rectifiers give off";
  input Real water(unit="L/s", start=0.5) "Flow of cooling water";
  output Real T_rack(unit="degC") = rack.T - 273.15 "Temperature of the rack";
  output Real T_return(unit="degC") = transport.y - 273.15 "Water, where it is measured";
  output Real pumping(unit="kW") = plate.dp*plate.V_flow/efficiency/1000 "Power of the pump";

  parameter Real efficiency(unit="1") = 0.5 "Of the pump and its motor";
  parameter FluidHeatFlow.Media.Medium medium = FluidHeatFlow.Media.Water() "The coolant";

  FluidHeatFlow.Sources.Ambient supply(
    medium=medium, constantAmbientTemperature=293.15, constantAmbientPressure=1e5);
  FluidHeatFlow.Sources.Ambient drain(
    medium=medium, constantAmbientTemperature=293.15, constantAmbientPressure=1e5);
  FluidHeatFlow.Sources.VolumeFlow pump(medium=medium, m=0, T0=293.15, useVolumeFlowInput=true);
  FluidHeatFlow.Components.Pipe plate(
    medium=medium, m=2, T0=298.15, T0fixed=true, h_g=0, useHeatPort=true,
    V_flowLaminar=5e-5, dpLaminar=1e3, V_flowNominal=1e-3, dpNominal=4e5);
  HeatTransfer.Components.HeatCapacitor rack(C=2e4, T(start=323.15, fixed=true));
  HeatTransfer.Components.Convection film;
  HeatTransfer.Sources.PrescribedHeatFlow losses;
  Blocks.Tables.CombiTable1Ds conductance(
    table=[0, 60; 0.25, 270; 0.5, 400; 1, 560; 1.5, 640; 2, 680]) "W/K, against the flow in L/s";
  Blocks.Nonlinear.FixedDelay transport(delayTime=5) "The way from the plate to the thermometer";
equation
  pump.volumeFlow = water/1000;
  losses.Q_flow = 1000*load;
  conductance.u = water;
  transport.u = plate.T;
  connect(supply.flowPort, pump.flowPort_a);
  connect(pump.flowPort_b, plate.flowPort_a);
  connect(plate.flowPort_b, drain.flowPort);
  connect(losses.port, rack.port);
  connect(rack.port, film.solid);
  connect(film.fluid, plate.heatPort);
  connect(conductance.y[1], film.Gc);
end Circuit;
