"""The stages in which the APs measure a UE: its gains, its position and their bounds."""
