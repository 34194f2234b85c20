"""The sentences and tables of an analysis. They compute nothing and draw nothing. Private."""
