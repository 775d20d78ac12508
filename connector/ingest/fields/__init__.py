"""The field names, and the rules for their values, that files and events share."""
