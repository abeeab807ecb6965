"""The programs behind `make stress`. Each exits 1 if it finds a fault."""
