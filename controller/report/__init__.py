"""Tables, summaries and pictures."""
