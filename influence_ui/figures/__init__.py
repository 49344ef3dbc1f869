"""Figures: pure functions from results to Plotly's plain dictionaries. Nothing here imports Dash."""
