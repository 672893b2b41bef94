"""Stored stocks: the folder, one OM as NetCDF, and the migrations of earlier formats."""
