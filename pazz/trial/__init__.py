"""`pazz trial`: a user's network on a testbed of its own."""
