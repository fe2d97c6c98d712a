# Sends a cart to a position.
string cart
float64 position  # m
