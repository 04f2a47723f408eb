<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Arrays" instantiationToken="arrays">
  <CoSimulation modelIdentifier="Arrays"/>
  <ModelVariables>
    <UInt64 name="n" valueReference="0" causality="structuralParameter" start="2"/>
    <Float64 name="u" valueReference="1" causality="input" start="0">
      <Dimension valueReference="0"/>
    </Float64>
    <Float64 name="x" valueReference="2" causality="output" initial="exact" start="1 2">
      <Dimension valueReference="0"/>
    </Float64>
    <Float32 name="B" valueReference="3" causality="parameter" start="1 0 0 1">
      <Dimension start="2"/>
      <Dimension start="2"/>
    </Float32>
    <UInt8 name="steps_left" valueReference="4" causality="output" initial="exact" start="255"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2" dependencies=""/>
    <Output valueReference="4" dependencies=""/>
  </ModelStructure>
</fmiModelDescription>
