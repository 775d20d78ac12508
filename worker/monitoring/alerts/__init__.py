"""When to tell an operator, and what to say."""
