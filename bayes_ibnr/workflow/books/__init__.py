"""The three kinds of data, behind one interface."""
