"""Methods that cut the box into parts and bound the function on each."""
