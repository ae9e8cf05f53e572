//! Servers accept the runs that clients start.

use chorex::ErrorKind;
use futures_util::future::join_all;

use crate::networks::*;
use crate::setup::{Medium, Setup, assert_blames};

crate::on_media!(
    [tcp: Tcp, #[cfg(feature = "tls")] tls: Tls, #[cfg(feature = "nats")] nats: Nats],
    [a_failed_run_leaves_the_others_alone, a_run_spreads_to_servers_that_the_client_never_meets]
);

/// Serves `$process` for ever, each run in a task of its own.
macro_rules! serve {
    ($setup:ident, $name:literal, $process:expr) => {
        let mut server = $setup.end($name).serve($name).await;
        tokio::spawn(async move {
            loop {
                tokio::spawn($process.run_on(server.accept().await));
            }
        });
    };
}

async fn a_failed_run_leaves_the_others_alone(medium: Medium) {
    let setup = Setup::new(medium, AUTH).await;
    serve!(setup, "gate", auth::gate());
    serve!(setup, "store", auth::store());
    let runs = (0..40).map(|run| {
        let guesses = if run % 4 == 0 { vec!["wrong".to_owned()] } else { guesses(run) };
        auth::client(guesses).run_on(setup.end("client").start_run())
    });
    for (run, result) in join_all(runs).await.into_iter().enumerate() {
        if run % 4 == 0 {
            assert_blames(result, ErrorKind::Failed, "client");
        } else {
            assert_eq!(result.unwrap(), "token");
        }
    }
}

async fn a_run_spreads_to_servers_that_the_client_never_meets(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    // The client is early.
    let first = tokio::spawn(line::first().run_on(setup.end("first").start_run()));
    serve!(setup, "last", line::last(async { Ok(10) }));
    serve!(setup, "third", line::third());
    serve!(setup, "second", line::second());
    assert_eq!(first.await.unwrap().unwrap(), 13);
}
