"""The stages in which the network decides: demands, polls and the schedule of the pull."""
