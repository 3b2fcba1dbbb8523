"""Starting, feeding, supervising and stopping one run, here or on other hosts."""
