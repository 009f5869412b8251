"""The closed-loop runner, its scenarios and plants, and measures of a response."""
