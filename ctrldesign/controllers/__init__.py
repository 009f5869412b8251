"""What runs in a loop. Each controller is both simulated and analysed as it stands."""
