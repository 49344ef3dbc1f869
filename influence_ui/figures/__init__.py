"""Pure functions from results to Plotly figures, as dictionaries. Nothing here imports Dash."""
