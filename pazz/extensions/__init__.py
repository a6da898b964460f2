"""What a new topology or fault type is written against."""
