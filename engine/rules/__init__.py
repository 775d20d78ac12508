"""What is known of items beside their harm, and the rules on it. Needs only NumPy."""
