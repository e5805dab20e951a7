"""A model beside a running plant."""
