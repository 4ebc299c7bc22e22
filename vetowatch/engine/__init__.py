"""The monitor's arithmetic, compiled: state as arrays, and functions that advance it."""
