"""Each screen is a function from a `Context` to the values of the template of its name."""
