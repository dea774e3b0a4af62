"""The machine: how much memory it has, and how to write its files safely."""
