//! Runs that fail at once, each in a `block_on` of its own, give no task a turn to clean up.

use chorex::ErrorKind;
use chorex::transport::Streams;

use crate::deployment::runtime;
use crate::pool_and_server::tally;

pub fn leave_nothing_behind() {
    let runtime = runtime();
    let fail = || {
        let closed = Streams::new().with("store", tokio::io::empty());
        let run = tally::client(1, async { Ok(()) }).run_on(closed);
        assert_eq!(runtime.block_on(run).unwrap_err().kind(), ErrorKind::Disconnected);
    };
    let first = allocation_counter::measure(fail);
    let more = allocation_counter::measure(|| (0..1000).for_each(|_| fail()));
    assert!(more.bytes_max < 20 * first.bytes_max, "{first:?} and then {more:?}");
}
