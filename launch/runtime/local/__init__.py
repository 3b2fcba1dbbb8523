"""Starting child processes cheaply, noticing their deaths, and leaving none behind."""
