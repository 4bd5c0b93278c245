"""Between the library's values and messages, as objects and as wire bytes."""
