"""The thin drivers that give actors and the switch their time and their packets."""
