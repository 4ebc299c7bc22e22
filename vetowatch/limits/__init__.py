"""From α and a series' own past to each voter's limit."""
