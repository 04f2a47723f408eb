"""Everything that makes an FMU: from Modelica source, or from a live rig."""
