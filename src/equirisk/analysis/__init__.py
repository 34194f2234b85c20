"""The analysis of one data set. Private; `equirisk` exports its public names."""
