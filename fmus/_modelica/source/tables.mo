// These take the place of the standard library's one-dimensional tables, which are C code.

partial block InlineTable "What the tables share"
  import Modelica.Blocks.Types.{Extrapolation, Smoothness};
  parameter Real table[:, :] "The abscissa, and a column for each quantity";
  parameter Integer columns[:] = 2:size(table, 2) "The columns that become outputs";
  parameter Smoothness smoothness = Smoothness.LinearSegments;
  parameter Extrapolation extrapolation = Extrapolation.LastTwoPoints;
  parameter Boolean tableOnFile = false, verboseRead = true, verboseExtrapolation = false;
  parameter String tableName = "NoName", fileName = "NoName", delimiter = ",";
  parameter Integer nHeaderLines = 0;
protected
  final parameter Integer rows = size(table, 1);
  final parameter Real first = table[1, 1], last = table[rows, 1];
  final parameter Boolean isPeriodic = extrapolation == Extrapolation.Periodic;
  final parameter Boolean isBounded = extrapolation == Extrapolation.NoExtrapolation;
  final parameter Boolean hasSlopes = smoothness == Smoothness.LinearSegments;
  final parameter Boolean extrapolates = extrapolation <> Extrapolation.HoldLastPoint;
  final parameter Real sound =
    if tableOnFile or not (hasSlopes or smoothness == Smoothness.ConstantSegments)
    then fileOrSpline(0) else 1 "Stops the translation of what is not written here";

  pure function fileOrSpline
    input Real x;
    output Real y;
  external "C" y = fileOrSpline(x);
  end fileOrSpline;

  function lookUp
    input Real x[:], y[:], u;
    input Boolean reached[:] "Whether u has reached each row";
    input Boolean hasSlopes, extrapolates;
    output Real value;
  protected
    Integer n = size(x, 1), j;
  algorithm
    value := y[1];
    for i in 0:n loop
      if i == 0 or reached[max(i, 1)] then
        value := y[max(i, 1)];
        j := min(max(i, 1), n - 1);
        if hasSlopes and n > 1 and (extrapolates or i == j) then
          if x[j + 1] > x[j] then
            value := value + (u - x[max(i, 1)])*(y[j + 1] - y[j])/(x[j + 1] - x[j]);
          end if;
        end if;
      end if;
    end for;
  end lookUp;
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
    x[i] = if isPeriodic then first + noEvent(mod(u[i] - first, last - first)) else u[i];
    y[i] = lookUp(table[:, 1], table[:, columns[i]], x[i],
      {noEvent(x[i] >= table[row, 1]) for row in 1:rows}, hasSlopes, extrapolates);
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
  Real x = if isPeriodic then first + noEvent(mod(u - first, last - first)) else u;
equation
  for i in 1:nout loop
    y[i] = lookUp(table[:, 1], table[:, columns[i]], x,
      {noEvent(x >= table[row, 1]) for row in 1:rows}, hasSlopes, extrapolates);
  end for;
  assert(not isBounded or (x >= first and x <= last), "The input left the table");
end CombiTable1Ds;

block CombiTimeTable "A table of time, with a time event at each row"
  extends Modelica.Blocks.Tables.InlineTable;
  parameter Real timeScale(unit="s") = 1, startTime(unit="s") = 0, shiftTime(unit="s") = startTime;
  parameter Real offset[:] = {0};
  parameter Modelica.Blocks.Types.TimeEvents timeEvents = Modelica.Blocks.Types.TimeEvents.Always;
  final parameter Integer nout = size(columns, 1);
  final parameter Real t_min(unit="s") = first*timeScale, t_max(unit="s") = last*timeScale;
  Modelica.Blocks.Interfaces.RealOutput y[nout];
protected
  final parameter Real period = t_max - t_min;
  Integer cycle = if isPeriodic then integer((time - shiftTime - t_min)/period) else 0;
  Boolean reached[rows] =
    {time >= shiftTime + cycle*period + table[row, 1]*timeScale for row in 1:rows};
  Real x = (time - shiftTime - cycle*period)/timeScale;
equation
  for i in 1:nout loop
    y[i] = offset[min(i, size(offset, 1))] + (if time < startTime then 0
      else lookUp(table[:, 1], table[:, columns[i]], x, reached, hasSlopes, extrapolates));
  end for;
  assert(not isBounded or time < startTime or (x >= first and x <= last), "Time left the table");
end CombiTimeTable;
