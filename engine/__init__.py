"""Lists, scores and planners. Arrays in, arrays out."""
