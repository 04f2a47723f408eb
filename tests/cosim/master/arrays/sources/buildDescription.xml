<?xml version="1.0" encoding="UTF-8"?>
<fmiBuildDescription fmiVersion="3.0">
  <BuildConfiguration modelIdentifier="Arrays">
    <SourceFileSet>
      <SourceFile name="arrays.c"/>
      <SourceFile name="unused.c"/>
      <PreprocessorDefinition name="N" value="2"/>
    </SourceFileSet>
  </BuildConfiguration>
</fmiBuildDescription>
