"""A design in the forms that other controllers and programs take. Everything here returns text or plain data."""
