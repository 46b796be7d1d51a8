"""The power flow, from which every simulation starts."""
