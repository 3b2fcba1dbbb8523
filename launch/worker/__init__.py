"""All that runs in a child process: the sensors, the base station and netem."""
