"""Turn events into series: aggregates of each name's records, in buckets of event time. No I/O happens here."""
