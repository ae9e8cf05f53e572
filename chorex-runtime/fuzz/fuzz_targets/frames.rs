//! Whatever a peer sends, its connection ends without a panic or a large allocation, and a member
//! of an open family that may fail never ends the run.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chorex_runtime::__private::feed_peers(input));
