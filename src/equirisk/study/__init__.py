"""Jobs, task graphs, checkpoints and results. Private; `equirisk` exports its public names."""
