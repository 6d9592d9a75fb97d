"""The filters by which the network follows a twin, from what it hears and is delivered."""
