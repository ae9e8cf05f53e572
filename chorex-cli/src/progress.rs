//! A line on the terminal that shows that long work is going on.

use std::io::{IsTerminal, Write, stderr};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(500);
const CLEAR_LINE: &str = "\r\x1b[K";

/// Clears the line when it is dropped.
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

/// Shows `work` and the time so far, once that is long enough to notice.
pub fn show(work: String) -> Progress {
    if !stderr().is_terminal() {
        return Progress(None);
    }
    let (done, is_done) = channel();
    let (work, start) = (crate::report::harmless(&work), Instant::now());
    let ticker = thread::Builder::new().spawn(move || {
        let mut clear = "";
        while is_done.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            clear = CLEAR_LINE;
            _ = write!(stderr(), "{clear}{work}: {:.1} s", start.elapsed().as_secs_f32());
        }
        _ = write!(stderr(), "{clear}");
    });
    Progress(ticker.ok().map(|ticker| (done, ticker)))
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((done, ticker)) = self.0.take() {
            drop(done);
            _ = ticker.join();
        }
    }
}
