"""What a team decides: the model, the budgets, the limits and the protections."""
