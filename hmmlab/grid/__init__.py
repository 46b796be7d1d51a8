"""What a grid is, where one comes from, and its power flow."""
