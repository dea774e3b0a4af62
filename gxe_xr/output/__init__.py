"""For people and other programs: the summary, plots, the report, CSV and ArviZ."""
