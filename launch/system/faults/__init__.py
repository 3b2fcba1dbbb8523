"""Breaking a run on purpose. A fault takes effect at the start of a step, under every clock."""
