//! Links, runs and transports for the code that chorex generates.
