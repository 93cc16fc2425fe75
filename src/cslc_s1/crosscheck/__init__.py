"""A test of our geocoding on a user's own data, against s1reader and isce3."""
