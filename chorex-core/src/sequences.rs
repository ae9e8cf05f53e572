//! The sequences of messages that a process can send and receive.
