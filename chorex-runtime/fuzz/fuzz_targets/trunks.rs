//! Whatever comes on a kept TCP connection, neither end panics or makes a large allocation.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    chorex_runtime::__private::feed_trunks(input);
});
