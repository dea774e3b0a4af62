"""Steps that redraw parameters, given which effects are included."""
