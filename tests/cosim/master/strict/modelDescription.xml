<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Strict" guid="1" generationTool="by hand">
  <ModelExchange modelIdentifier="Strict" canGetAndSetFMUstate="true"/>
  <CoSimulation modelIdentifier="Strict" canGetAndSetFMUstate="true"/>
  <TypeDefinitions>
    <SimpleType name="Speed">
      <Enumeration><Item name="slow" value="1"/><Item name="fast" value="5"/></Enumeration>
    </SimpleType>
  </TypeDefinitions>
  <DefaultExperiment/>
  <ModelVariables>
    <ScalarVariable name="x" valueReference="0" causality="output" initial="exact"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="der(x)" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="u" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="3" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="k" valueReference="4" causality="parameter" variability="fixed"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="clock" valueReference="5"><Real/></ScalarVariable>
    <ScalarVariable name="notices" valueReference="6"><Real/></ScalarVariable>
    <ScalarVariable name="steps" valueReference="7"><Real/></ScalarVariable>
    <ScalarVariable name="crash_at" valueReference="8" causality="parameter" variability="fixed"><Real start="INF"/></ScalarVariable>
    <ScalarVariable name="twice_k" valueReference="9" causality="calculatedParameter" variability="fixed"><Real/></ScalarVariable>
    <ScalarVariable name="speed" valueReference="0" causality="parameter" variability="fixed"><Enumeration declaredType="Speed" start="1"/></ScalarVariable>
    <ScalarVariable name="recipe" valueReference="0" causality="input" variability="discrete"><String start="A"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1" dependencies=""/><Unknown index="4" dependencies="3"/></Outputs>
    <Derivatives><Unknown index="2"/></Derivatives>
    <InitialUnknowns><Unknown index="4" dependencies="3"/><Unknown index="10" dependencies="5"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
