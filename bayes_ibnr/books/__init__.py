"""The three kinds of data behind one interface, and the options by which they are fitted."""
