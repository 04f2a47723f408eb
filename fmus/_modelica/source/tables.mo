// These take the place of the standard library's tables, which are C code.
// The external functions are in flatten/natives.py.

partial block TableData "What all tables share"
  import Modelica.Blocks.Types.{Extrapolation, Smoothness};
  parameter Real table[:, :] = fill(0.0, 0, 2) "The abscissa, and a column for each quantity";
  parameter Smoothness smoothness = Smoothness.LinearSegments;
  parameter Extrapolation extrapolation = Extrapolation.LastTwoPoints;
  parameter Boolean tableOnFile = false, verboseRead = true, verboseExtrapolation = false;
  parameter String tableName = "NoName", fileName = "NoName", delimiter = ",";
  parameter Integer nHeaderLines = 0;
protected
  final parameter Real data[:, :] = if tableOnFile
    then readTable(fileName, tableName, delimiter, nHeaderLines)
    else table annotation(HideResult=true);
  final parameter Integer rows = size(data, 1);
  final parameter Boolean isPeriodic = extrapolation == Extrapolation.Periodic;
  final parameter Boolean isBounded = extrapolation == Extrapolation.NoExtrapolation;
  final parameter Boolean hasSlopes = if smoothness == Smoothness.LinearSegments then true
    elseif smoothness == Smoothness.ConstantSegments then false else spline();
  final parameter Boolean extrapolates = extrapolation <> Extrapolation.HoldLastPoint;
public
  function readTable
    input String file, name, delimiter;
    input Integer headerLines;
    output Real table[:, :];
  external table = plantloop_readTable(file, name, delimiter, headerLines);
  end readTable;

  function lookUp
    input Real x[:], y[:], u, row;
    input Boolean hasSlopes, extrapolates;
    output Real value;
  external value = plantloop_lookUp(x, y, u, row, hasSlopes, extrapolates);
  end lookUp;

  function rowsReached
    input Real x[:], u;
    output Real count;
  external count = plantloop_rowsReached(x, u);
  end rowsReached;

  function isRising
    input Real x[:];
    output Boolean holds;
  external holds = plantloop_isRising(x);
  end isRising;

  function spline "Stops the translation"
    output Boolean never;
  external never = plantloop_spline();
  end spline;

  function wrapped "An abscissa, brought into the table if that is periodic"
    input Real u, first, last;
    input Boolean isPeriodic;
    output Real x = if isPeriodic then first + mod(u - first, last - first) else u;
  end wrapped;
end TableData;

partial block InlineTable "What the one-dimensional tables share"
  extends Modelica.Blocks.Tables.TableData;
  parameter Integer columns[:] = 2:size(data, 2) "The columns that become outputs";
protected
  final parameter Real first = data[1, 1], last = data[rows, 1];
equation
  assert(isRising(data[:, 1]), "The first column of a table must not fall");
end InlineTable;

block CombiTable1Dv "A table with an input for each output"
  extends Modelica.Blocks.Tables.InlineTable;
  final parameter Integer n = size(columns, 1);
  final parameter Real u_min = first, u_max = last;
  Modelica.Blocks.Interfaces.RealInput u[n];
  Modelica.Blocks.Interfaces.RealOutput y[n];
protected
  Real x[n];
equation
  for i in 1:n loop
    x[i] = wrapped(u[i], first, last, isPeriodic);
    y[i] = lookUp(data[:, 1], data[:, columns[i]], x[i], rowsReached(data[:, 1], x[i]),
      hasSlopes, extrapolates);
    assert(not isBounded or (x[i] >= first and x[i] <= last), "The input left the table");
  end for;
end CombiTable1Dv;

block CombiTable1Ds "A table with one input"
  extends Modelica.Blocks.Tables.InlineTable;
  final parameter Integer nout = size(columns, 1);
  final parameter Real u_min = first, u_max = last;
  Modelica.Blocks.Interfaces.RealInput u;
  Modelica.Blocks.Interfaces.RealOutput y[nout];
protected
  Real x = wrapped(u, first, last, isPeriodic);
equation
  for i in 1:nout loop
    y[i] = lookUp(data[:, 1], data[:, columns[i]], x, rowsReached(data[:, 1], x),
      hasSlopes, extrapolates);
  end for;
  assert(not isBounded or (x >= first and x <= last), "The input left the table");
end CombiTable1Ds;

partial block InlineTable2D "The first column holds the values of u1, and the first row those of u2"
  extends Modelica.Blocks.Tables.TableData;
  final parameter Real u_min[2] = {data[2, 1], data[1, 2]};
  final parameter Real u_max[2] = {data[end, 1], data[1, end]};
protected
  function lookUp2D
    input Real data[:, :], u1, u2;
    input Boolean hasSlopes, extrapolates, isPeriodic, isBounded;
    output Real value;
  protected
    Real down[:] = data[2:end, 1], across[:] = data[1, 2:end];
    Real x1 = wrapped(u1, down[1], down[end], isPeriodic);
    Real x2 = wrapped(u2, across[1], across[end], isPeriodic);
    Real column = rowsReached(across, x2);
  algorithm
    assert(not isBounded or (x1 >= down[1] and x1 <= down[end]
      and x2 >= across[1] and x2 <= across[end]), "An input left the table");
    value := lookUp(down,
      {lookUp(across, data[i, 2:end], x2, column, hasSlopes, extrapolates)
        for i in 2:size(data, 1)},
      x1, rowsReached(down, x1), hasSlopes, extrapolates);
  end lookUp2D;
equation
  assert(isRising(data[2:end, 1]) and isRising(data[1, 2:end]),
    "The first row and the first column of a table must not fall");
end InlineTable2D;

block CombiTable2Ds "A table with two inputs"
  extends Modelica.Blocks.Tables.InlineTable2D;
  Modelica.Blocks.Interfaces.RealInput u1, u2;
  Modelica.Blocks.Interfaces.RealOutput y;
equation
  y = lookUp2D(data, u1, u2, hasSlopes, extrapolates, isPeriodic, isBounded);
end CombiTable2Ds;

block CombiTable2Dv "A table with two inputs for each output"
  extends Modelica.Blocks.Tables.InlineTable2D;
  parameter Integer n = 1;
  Modelica.Blocks.Interfaces.RealInput u1[n], u2[n];
  Modelica.Blocks.Interfaces.RealOutput y[n];
equation
  y = lookUp2D(data, u1, u2, hasSlopes, extrapolates, isPeriodic, isBounded);
end CombiTable2Dv;

block CombiTimeTable "A table of time, with a time event at each row"
  extends Modelica.Blocks.Tables.InlineTable;
  parameter Real timeScale(unit="s") = 1, startTime(unit="s") = 0, shiftTime(unit="s") = startTime;
  parameter Real offset[:] = {0};
  parameter Modelica.Blocks.Types.TimeEvents timeEvents = Modelica.Blocks.Types.TimeEvents.Always;
  final parameter Integer nout = size(columns, 1);
  final parameter Real t_min(unit="s") = first*timeScale, t_max(unit="s") = last*timeScale;
  Modelica.Blocks.Interfaces.RealOutput y[nout];
protected
  function rowsPassed
    input Real instants[:];
    output Integer count;
  external count = plantloop_rowsPassed(instants);
  end rowsPassed;

  final parameter Real period = t_max - t_min;
  Integer cycle = if isPeriodic then integer((time - shiftTime - t_min)/period) else 0;
  Integer row = rowsPassed((shiftTime + cycle*period) .+ data[:, 1]*timeScale);
  Real x = (time - shiftTime - cycle*period)/timeScale;
equation
  for i in 1:nout loop
    y[i] = offset[min(i, size(offset, 1))] + (if time < startTime then 0
      else lookUp(data[:, 1], data[:, columns[i]], x, row, hasSlopes, extrapolates));
  end for;
  assert(not isBounded or time < startTime or (x >= first and x <= last), "Time left the table");
end CombiTimeTable;

record ExternalCombiTable1D "The table that clutches, brakes and gears keep their friction in"
  import Modelica.Blocks.Types.{Extrapolation, Smoothness};
  String tableName, fileName;
  Real table[:, :];
  Integer columns[:];
  Smoothness smoothness;
  Extrapolation extrapolation = Extrapolation.LastTwoPoints;
  Boolean verboseRead = true;
  String delimiter = ",";
  Integer nHeaderLines = 0;
end ExternalCombiTable1D;

function getTable1DValue
  import Modelica.Blocks.Tables.TableData;
  import Modelica.Blocks.Types.{Extrapolation, Smoothness};
  input Modelica.Blocks.Types.ExternalCombiTable1D tableID;
  input Integer icol;
  input Real u;
  output Real y;
protected
  Real data[:, :] = if tableID.fileName == "NoName" then tableID.table else TableData.readTable(
    tableID.fileName, tableID.tableName, tableID.delimiter, tableID.nHeaderLines);
  Real x = TableData.wrapped(
    u, data[1, 1], data[end, 1], tableID.extrapolation == Extrapolation.Periodic);
  Boolean hasSlopes = if tableID.smoothness == Smoothness.LinearSegments then true
    elseif tableID.smoothness == Smoothness.ConstantSegments then false else TableData.spline();
algorithm
  assert(TableData.isRising(data[:, 1]), "The first column of a table must not fall");
  assert(tableID.extrapolation <> Extrapolation.NoExtrapolation
    or (x >= data[1, 1] and x <= data[end, 1]), "The input left the table");
  y := TableData.lookUp(data[:, 1], data[:, tableID.columns[icol]], x,
    TableData.rowsReached(data[:, 1], x), hasSlopes,
    tableID.extrapolation <> Extrapolation.HoldLastPoint);
end getTable1DValue;

function getTable1DValueNoDer = getTable1DValue;
function getTable1DValueNoDer2 = getTable1DValue;
