"""Five families of `families.fields`, as each library's user would write them."""
