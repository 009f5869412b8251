"""From models to controllers that have been proven and tried."""
