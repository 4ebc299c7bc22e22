"""The experiments behind `vetowatch study`."""
