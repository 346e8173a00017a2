"""Richardson-Lucy and the methods that the paper compares with its own."""
