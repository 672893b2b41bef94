"""Reading and checking what users give, and writing files safely. There is no biology here."""
