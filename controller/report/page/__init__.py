"""A run record as one HTML page. docs/reports.md describes it."""
