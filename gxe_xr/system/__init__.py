"""The machine: its memory, its console, and how to write its files safely."""
