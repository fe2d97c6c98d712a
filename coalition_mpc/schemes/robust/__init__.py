"""Private: the default scheme, which allows for model errors, setpoints and pushes."""
