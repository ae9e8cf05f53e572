//! Whatever a peer sends, its connection ends without a panic or a large allocation.
#![no_main]

use chorex_runtime::__private::feed_peer;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    feed_peer(input, false);
    feed_peer(input, true);
});
