"""The read-only page and the HTML report."""
