"""Commands on a live rig, and the virtual rig that stands in for one."""
