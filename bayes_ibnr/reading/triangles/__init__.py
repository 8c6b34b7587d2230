"""The one reader of triangles, of counts and of amounts. `reader` joins its four steps."""
