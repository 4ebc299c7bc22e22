"""The formats of metric streams, which need no mapping. A module for each turns a record into samples."""
