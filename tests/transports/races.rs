//! Races, `close` and `ended` between programs.

#[path = "../common/races.rs"]
mod cases;

use std::time::Duration;

use cases::*;
use chorex::ErrorKind;

use crate::setup::{Medium as Way, Setup};

/// Runs each process of a module by itself, and gives their results as a tuple.
macro_rules! outputs {
    ($medium:ident, $module:ident { $($process:ident $arguments:tt),* }) => {{
        let setup = crate::setup::Setup::new($medium, &[$(stringify!($process)),*]).await;
        tokio::try_join!(
            $(Box::pin($module::$process $arguments.run_on(setup.end(stringify!($process))))),*
        )
    }};
}
use outputs;

with_cases!(crate::on_every_medium);

#[tokio::test(start_paused = true)]
async fn a_deadline_names_each_peer_of_a_race() {
    let setup = Setup::new(Way::Streams, &["asker", "near", "far"]).await;
    let (asker, _, _) = tokio::join!(
        either::asker().run_on(setup.end("asker")).deadline(Duration::from_secs(1)),
        either::near().run_on(setup.end("near")),
        either::far(Duration::from_secs(9)).run_on(setup.end("far")),
    );
    let error = asker.unwrap_err();
    let peers: Vec<&str> = error.waiting().iter().map(|waiting| &*waiting.peer).collect();
    assert_eq!((error.kind(), peers), (ErrorKind::Deadline, vec!["near", "far"]));
}
