"""The tables of a store, as the stages and the commands want them."""
