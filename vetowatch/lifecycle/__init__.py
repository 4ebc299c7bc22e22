"""The life of a series: its modes, its refits, and what becomes of a change."""
