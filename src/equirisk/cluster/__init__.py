"""From a configuration to a running Dask client. Private."""
