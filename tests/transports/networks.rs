//! The networks that several test files run.

use std::time::Duration;

use chorex::Error;
use chorex::transport::{Limits, Transport};

chorex::network!(
    pub mod auth {
        async fn client(guesses: Vec<String>) -> String {
            let mut guesses = guesses.into_iter();
            loop {
                gate.send(guesses.next().ok_or("out of guesses")?);
                match gate.offer() {
                    Granted => return store.recv::<String>(),
                    Denied => {}
                }
            }
        }

        async fn gate() -> u32 {
            let mut denials = 0;
            loop {
                let guess: String = client.recv();
                if guess == store.recv::<String>() {
                    client.select(Granted);
                    store.select(Granted);
                    return denials;
                }
                denials += 1;
                client.select(Denied);
                store.select(Denied);
            }
        }

        async fn store() {
            loop {
                gate.send("secret".to_owned());
                match gate.offer() {
                    Granted => break,
                    Denied => {}
                }
            }
            client.send("token".to_owned());
        }
    }
);

pub const AUTH: &[&str] = &["client", "gate", "store"];

pub fn guesses(wrong: usize) -> Vec<String> {
    (0..wrong).map(|n| n.to_string()).chain(["secret".to_owned()]).collect()
}

/// Runs `auth` with two wrong guesses. Each result says whether the process got the right value.
pub async fn run_auth(
    [client, gate, store]: [impl Transport; 3],
    limits: Limits,
) -> [Result<bool, Error>; 3] {
    let (client, gate, store) = tokio::join!(
        auth::client(guesses(2)).limits(limits).run_on(client),
        auth::gate().limits(limits).run_on(gate),
        auth::store().limits(limits).run_on(store),
    );
    [client.map(|token| token == "token"), gate.map(|denials| denials == 2), store.map(|()| true)]
}

// A question goes down a line of four and the answer comes back, so `first` and `last` are far
// from being neighbours.
chorex::network!(
    pub mod line {
        async fn first() -> u32 {
            second.send(1_u32);
            second.recv::<u32>()
        }

        async fn second() {
            third.send(first.recv::<u32>() + 1);
            first.send(third.recv::<u32>());
        }

        async fn third() {
            last.send(second.recv::<u32>() + 1);
            second.send(last.recv::<u32>());
        }

        async fn last(work: impl Future<Output = Result<u32, std::num::ParseIntError>>) {
            let question: u32 = third.recv();
            third.send(question + work.await?);
        }
    }
);

pub const LINE: &[&str] = &["first", "second", "third", "last"];

chorex::network!(
    pub mod echo {
        async fn asker(text: String) -> String {
            mirror.send(text);
            mirror.recv::<String>()
        }

        async fn mirror() {
            asker.send(asker.recv::<String>());
        }
    }
);

pub const ECHO: &[&str] = &["asker", "mirror"];

/// Short enough to wait for, and long enough for a loaded machine.
pub const IMPATIENT: Limits = Limits::new().silence_timeout(Duration::from_secs(2));

/// For a process that must not wait for a timeout.
pub const PATIENT: Limits =
    Limits::new().connect_timeout(Duration::MAX).silence_timeout(Duration::from_secs(3600));

/// For a process whose peer will never come.
pub const HASTY: Limits = Limits::new().connect_timeout(Duration::from_millis(300));
