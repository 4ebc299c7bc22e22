"""`vetowatch demo`: the real worker and dashboard on throwaway services."""
