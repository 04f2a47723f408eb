"""Dynamic economics: from the belief and the forecasts to a plan for the whole horizon."""
