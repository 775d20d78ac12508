"""The record of a period, for an auditor: `period` gathers it, and `page` makes one file of it."""
