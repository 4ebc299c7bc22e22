"""Rollups in the worker: each partition's owner feeds them, and one leaseholder for each closes their buckets."""
