"""Tables as people save them: from bytes to a `grid`, to `columns`, to series and curves."""
