"""Candidates for rankings that lack them: nearest neighbours, ALS and estimated spares."""
