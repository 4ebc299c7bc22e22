"""Plotly figures as plain dictionaries, each a pure function of data. The dashboard and reports share them."""
