"""Finished work on disk: journals and NetCDF. Private."""
