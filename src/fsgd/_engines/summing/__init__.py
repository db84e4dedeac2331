"""What the engines of one feature and of several share: they keep sums, which add up."""
