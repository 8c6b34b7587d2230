"""One `Forecast` for every model, and from it the IBNR and its tables."""
