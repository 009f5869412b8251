"""Models of high order, as step-response tables, and their contest with the process model."""
