"""What a simulation assumes: scenarios, censoring, patients, true distances. Private."""
